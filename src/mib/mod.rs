//! Names OIDs and values.
//!
//! `compile` turns MIB files into a table of text, and `catalog` answers questions from such tables.
//! The built-in table and the cache of the user's MIBs have the same form.

mod catalog;
mod compile;

pub use catalog::{Catalog, Definition, Kind, binding};
