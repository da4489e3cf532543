//! Several nodes as one.
