//! Tests of mibs.
