//! Formats messages for their destinations, and sends them.
