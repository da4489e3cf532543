//! Names OIDs and values.
//!
//! `compile` turns MIB files into a table of text, and `catalog` answers questions from such tables.
//! `load` puts the table of the user's MIBs over the built-in one, and keeps it in a cache.

mod catalog;
mod compile;
mod load;

#[cfg(test)]
pub use catalog::table::Reader as TableReader;
pub use catalog::{Catalog, Definition, Kind, assignments, binding, split_index};
pub use compile::{builtin_table, descriptions};
pub use load::{Loaded, is_cached, load, worker};
