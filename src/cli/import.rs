//! `trapline import`: the config or rules that stand for another receiver's.

use super::Outcome;

/// Print the config or rules that stand for snmptrapd's or SNMPTT's
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args) -> Outcome {
    Err("this build cannot import".into())
}
