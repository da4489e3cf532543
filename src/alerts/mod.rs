//! Pairs raises with clears, and drops repeats.
