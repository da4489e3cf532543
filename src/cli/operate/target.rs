//! `trapline target`: has the daemon send a test message to a target.

use clap::Subcommand;
use reqwest::Method;

use super::{CommonArgs, client};
use crate::{cli::CommandResult, http::api::TestResult};

const EXAMPLES: &str = "Examples:\n  trapline target test noc-chat";
/// The one answer that adds nothing to the news that the message was taken.
const PLAIN_YES: &str = "HTTP 200 OK: ok";

/// Try a target with a test message
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct TargetArgs {
    #[command(subcommand)]
    action: TargetAction,
    #[command(flatten)]
    common: CommonArgs,
}

#[derive(Subcommand)]
enum TargetAction {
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

pub fn run(args: TargetArgs) -> CommandResult {
    let TargetAction::Test { name } = args.action;
    let (client, screen) = args.common.open()?;
    let reply = client.change(Method::POST, &["targets", &name, "test"], &[], None)?;

    screen.show(&reply, |TestResult { results, .. }| {
        for result in results {
            let whom = match result.recipient {
                Some(recipient) => format!("{name} ({recipient})"),
                None => name.clone(),
            };
            match result.error {
                Some(error) => screen.note(&format!("{whom}: {error}")),
                None => screen.line(&format!("{whom} took the test message."))?,
            }
            if let Some(reply) = result.reply.filter(|reply| reply != PLAIN_YES) {
                screen.line(&format!("  It answered: {reply}"))?;
            }
        }
        Ok(())
    })?;

    // The exit status tells the result, with or without --json.
    if !client::read::<TestResult>(&reply)?.ok {
        return Err("the test message was not delivered".into());
    }
    Ok(())
}
