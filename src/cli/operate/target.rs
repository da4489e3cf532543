//! `trapline target`.

use clap::Subcommand;
use reqwest::Method;

use super::{Common, client};
use crate::{cli::CommandResult, http::api::TestResult};

const EXAMPLES: &str = "Examples:\n  trapline target test noc-chat";

/// Try a target with a test message
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct TargetArgs {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    common: Common,
}

#[derive(Subcommand)]
enum Action {
    /// Have the daemon send a test message now, and show how the target answered
    ///
    /// The message is an `info` notice. It passes the target's filters, silences and the outbox,
    /// and is tried once.
    #[command(after_help = EXAMPLES)]
    Test {
        /// The target's name in the config
        name: String,
    },
}

pub fn run(
    TargetArgs {
        action: Action::Test { name },
        common,
    }: TargetArgs,
) -> CommandResult {
    let (client, screen) = common.open()?;
    let reply = client.change(Method::POST, &["targets", &name, "test"], &[], None)?;
    screen.show(&reply, |TestResult { results, .. }| {
        for result in results {
            let whom = result
                .recipient
                .map_or_else(|| name.clone(), |to| format!("{name} ({to})"));
            match result.error {
                Some(error) => screen.note(&format!("{whom}: {error}")),
                None => screen.line(&format!("{whom} took the test message."))?,
            }
        }
        Ok(())
    })?;
    match client::read::<TestResult>(&reply)?.ok {
        true => Ok(()),
        false => Err("the test message was not delivered".into()),
    }
}
