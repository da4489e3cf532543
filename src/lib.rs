//! Trapline receives SNMP traps and informs, works out what each means, and sends one right
//! message per real problem to email, chat and webhooks.

mod model;
mod source;

mod listen;

mod snmp;

mod mib;

mod rules;

mod alerts;

mod route;

mod store;

mod sinks;
