//! Tests of the real binary, as its users meet it. They share one program, since each program
//! costs a link.

mod destinations;
mod email;
mod mibs;
mod peers;
mod receive;
mod support;
