//! A scriptable SMTP server.
