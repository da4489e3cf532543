//! Names OIDs and values.
