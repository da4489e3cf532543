//! The `[ports]` table.

use regex::Regex;

use crate::source::Table;

/// Each is tried on a port's names and on its alias.
#[derive(Clone, Debug, Default)]
pub struct PortPatterns {
    pub(super) uplink: Option<Regex>,
    pub(super) edge: Option<Regex>,
}

impl PortPatterns {
    pub fn read(root: &mut Table) -> Self {
        let mut table = root.section("ports");
        Self {
            uplink: table.optional("uplink"),
            edge: table.optional("edge"),
        }
    }
}
