//! The commands that operate a running daemon.
