//! Traps in, messages out.
