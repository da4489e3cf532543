//! Decides what each trap means: its action, key, severity and summary.
#![deny(clippy::disallowed_methods)]

mod condition;
mod devices;
mod fallback;
mod file;
mod index;
mod names;
mod packs;
mod script;
mod set;
mod template;
#[cfg(test)]
mod tests;

pub use condition::Condition;
pub use devices::{Device, Devices};
pub use packs::{PACKS, pack_scripts};
pub use script::{Expectation, Script, Step, Stimulus};
pub use set::RuleSet;

use crate::{mib::Catalog, model::Trap, snmp::Contents};

/// Names a notification and its varbinds. The caller knows its version, and who sent it how.
pub fn describe(catalog: &Catalog, device: &Device, contents: Contents) -> Trap {
    let definition = contents
        .oid
        .as_ref()
        .and_then(|oid| catalog.notification(oid));
    let varbinds = contents
        .bindings
        .iter()
        .map(|binding| catalog.varbind(binding, device.charset));
    Trap {
        device: device.address,
        device_name: device.name.clone(),
        labels: device.labels.clone(),
        agent_address: contents.agent_address,
        enterprise: contents.enterprise,
        version: None,
        inform: false,
        user: None,
        oid: contents.oid,
        name: definition.map(|found| found.name().into()),
        module: definition.map(|found| found.module().into()),
        varbinds: varbinds.collect(),
        quirks: contents.quirks,
        community: None,
    }
}
