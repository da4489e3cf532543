//! Runs the `[[test]]` tables of rule files on virtual time.
