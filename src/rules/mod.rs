//! Judges what a trap means.
