//! Adds the devices of `device_files` to the config's own.
//!
//! An export is not the operator's to correct, so two rows that clash are a warning and no mistake.

use foldhash::HashSet;
use ipnet::IpNet;

use super::{
    entry::DeviceEntry,
    list::Devices,
    rows,
    tables::DeviceTable,
    warnings::{FileWarnings, WarningKind},
};
use crate::{
    model::counted,
    source::{Diagnostic, Document, Problem, decode, decode_lossy},
};

/// A generated file can make the same mistake ten thousand times.
const MAX_MISTAKES: usize = 20;

pub struct DeviceFile {
    pub name: String,
    pub format: DeviceFileFormat,
    pub bytes: Vec<u8>,
}

#[derive(Clone, Copy)]
pub enum DeviceFileFormat {
    Csv,
    Toml,
}

impl Devices {
    /// Returns the mistakes in the files. Call it once, after `read`.
    pub fn add_files(&mut self, files: impl IntoIterator<Item = DeviceFile>) -> Vec<Diagnostic> {
        let mut merger = Merger {
            own_tables: self.entries.len(),
            completed: HashSet::default(),
            devices: self,
        };

        let mut mistakes = Vec::new();
        for file in files {
            let mut warnings = FileWarnings::new(&file.name);
            match merger.read(&file, &mut warnings) {
                Ok(entries) => merger.add_all(entries, warnings),
                Err(found) => mistakes.extend(found),
            }
        }
        mistakes
    }
}

struct Merger<'d> {
    devices: &'d mut Devices,
    /// This many of the first entries are the config's own.
    own_tables: usize,
    /// Those of them that a file has listed too.
    completed: HashSet<usize>,
}

impl Merger<'_> {
    fn read(
        &self,
        file: &DeviceFile,
        warnings: &mut FileWarnings,
    ) -> Result<Vec<DeviceEntry>, Vec<Diagnostic>> {
        // A wrong guess spoils only a name here, whereas in the config it could spoil a password.
        let text = decode(&file.bytes).unwrap_or_else(|line| {
            warnings.add(WarningKind::Doubtful, line, || {
                Problem::new("this line is not Unicode, so the file is read as Windows-1252")
                    .hint("save it as UTF-8")
            });
            decode_lossy(&file.bytes)
        });

        match file.format {
            DeviceFileFormat::Toml => read_tables(Document::new(&*file.name, text), warnings),
            DeviceFileFormat::Csv => {
                let mut entries = rows::read(&text, warnings).map_err(|mistake| vec![mistake])?;
                for entry in &mut entries {
                    self.inherit_from_network(entry);
                }
                Ok(entries)
            }
        }
    }

    /// A row cannot state these, so being listed would otherwise lose a device its network's.
    fn inherit_from_network(&self, row: &mut DeviceEntry) {
        if let Some(network) = self.devices.entry(row.device.address)
            && network.is_network()
        {
            row.device.charset = network.device.charset;
            row.device.uplinks = network.device.uplinks.clone();
        }
    }

    fn add_all(&mut self, entries: Vec<DeviceEntry>, mut warnings: FileWarnings) {
        if entries.is_empty() {
            let warning = Problem::new("lists no device").at(warnings.file(), None);
            self.devices.warnings.push(warning.to_string());
        }

        self.devices.entries.reserve(entries.len());
        for entry in entries {
            self.add(entry, &mut warnings);
        }
        self.devices.warnings.extend(warnings.finish());
    }

    fn add(&mut self, entry: DeviceEntry, warnings: &mut FileWarnings) {
        let next = self.devices.entries.len();
        let owner = self.devices.claim(entry.network, next);
        let is_config = owner < self.own_tables;
        let is_alias = owner != next && self.devices.entries[owner].network != entry.network;

        if is_alias && is_config {
            // The config has made it a part of another device, as it does a stack's members.
        } else if is_alias || owner == next {
            // A device's own address counts for more than another row's second one.
            self.devices.positions.insert(entry.network, next);
            self.claim_the_rest(&entry, next, warnings);
            self.devices.entries.push(entry);
        } else if is_config && self.completed.insert(owner) {
            self.claim_the_rest(&entry, owner, warnings);
            self.devices.entries[owner].complete_from(entry);
        } else {
            warnings.add(WarningKind::Duplicate, entry.line, || {
                let address = spell(entry.network);
                Problem::new(format!("{address} is a duplicate, and is passed over"))
                    .hint("its first row is the one that counts")
            });
        }
    }

    /// Gives the entry's aliases and engine ID to the device at `position`.
    fn claim_the_rest(
        &mut self,
        entry: &DeviceEntry,
        position: usize,
        warnings: &mut FileWarnings,
    ) {
        let mut warn = |what: String| {
            warnings.add(WarningKind::Duplicate, entry.line, || {
                Problem::new(format!(
                    "{what} is a duplicate, and stays with another device"
                ))
            });
        };

        for alias in &entry.aliases {
            if self.devices.claim((*alias).into(), position) != position {
                warn(alias.to_string());
            }
        }
        if let Some(id) = &entry.engine_id
            && *self.devices.engines.entry(id.clone()).or_insert(position) != position
        {
            warn(format!("the engine {id}"));
        }
    }
}

fn spell(network: IpNet) -> String {
    if network.prefix_len() == network.max_prefix_len() {
        return network.addr().to_string();
    }
    network.to_string()
}

fn read_tables(
    document: Document,
    warnings: &mut FileWarnings,
) -> Result<Vec<DeviceEntry>, Vec<Diagnostic>> {
    let tables = document.root().map(|mut root| root.sections("device"));

    let mut entries = Vec::new();
    for table in tables.into_iter().flatten().filter_map(DeviceTable::read) {
        if let Some(doubt) = table.doubt_host_bits() {
            warnings.add(WarningKind::Doubtful, table.entry.line, || doubt);
        }
        entries.push(table.entry);
    }

    let mut mistakes = document.take_diagnostics();
    if mistakes.is_empty() {
        return Ok(entries);
    }
    if mistakes.len() > MAX_MISTAKES {
        let more = counted(mistakes.len() - MAX_MISTAKES, "more mistake");
        mistakes.truncate(MAX_MISTAKES);
        mistakes.push(Problem::new(format!("and {more}")).at(document.name(), None));
    }
    Err(mistakes)
}

#[cfg(test)]
mod tests;
