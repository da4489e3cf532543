//! `trapline check`.

use std::io::{self, Write};

use super::{CommandResult, ConfigFile, mib::progress};
use crate::{
    alerts::scenario,
    config::{Config, Mistakes},
    model::counted,
};

/// Validate the config, MIBs, rules and templates, and run the rule tests
///
/// Prints every mistake with its file, line and likely mend, and exits with 1 if there is any.
/// Nothing is sent, and a running daemon is not disturbed.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  trapline check --config /etc/trapline/trapline.toml")]
pub struct CheckArgs {
    #[command(flatten)]
    config: ConfigFile,
    /// Check only what would stop the daemon: leave out rule tests and mistakes in MIBs
    #[arg(long)]
    startup: bool,
}

pub fn run(args: &CheckArgs) -> CommandResult {
    let config = Config::load(&args.config.origin(), &progress())?;
    let no_file = args
        .config
        .config
        .is_none()
        .then(|| "no --config was given, so only the defaults are checked".into());
    for warning in no_file.into_iter().chain(config.warnings()) {
        writeln!(io::stderr(), "warning: {warning}")?;
    }
    let knowledge = &config.knowledge;
    let (own_rules, built_in_rules) = knowledge.rules.counts();
    let mut counts = vec![
        counted(config.targets.len(), "target"),
        format!("{} of your own", counted(own_rules, "rule")),
        format!("{built_in_rules} built in"),
        counted(config.catalog().notifications().count(), "notification") + " named",
    ];
    if !args.startup {
        let own = scenario::run(&knowledge.rules, &knowledge.devices, &config.plan.alerts);
        let packs = scenario::run_packs();
        counts.push(format!(
            "{} of your own and {} built in passed",
            counted(own.tests, "rule test"),
            packs.tests
        ));
        let mistakes = [config.mib_diagnostics, own.failures, packs.failures].concat();
        if !mistakes.is_empty() {
            return Err(Mistakes(mistakes).into());
        }
    }
    Ok(writeln!(io::stdout(), "ok: {}", counts.join(", "))?)
}
