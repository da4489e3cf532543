//! Decides what each trap means: its action, key, severity and summary.
#![deny(clippy::disallowed_methods)]

mod condition;
mod devices;
mod fallback;
mod file;
mod gaps;
mod index;
mod layer;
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
pub use script::{Expectation, Script, ScriptStep, Stimulus};
pub use set::RuleSet;
