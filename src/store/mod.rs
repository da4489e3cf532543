//! Keeps history and state on disk.
