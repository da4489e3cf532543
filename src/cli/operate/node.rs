//! `trapline node`: takes a node out of its cluster.

use clap::Subcommand;
use reqwest::Method;

use super::CommonArgs;
use crate::cli::CommandResult;

const EXAMPLES: &str = "Examples:\n  trapline node retire ams-3";

/// Retire a node of a cluster; `trapline status` lists the nodes
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct NodeArgs {
    #[command(subcommand)]
    action: NodeAction,
    #[command(flatten)]
    common: CommonArgs,
}

#[derive(Subcommand)]
enum NodeAction {
    /// Have the cluster forget a node that is gone for good, and end the alerts about it
    ///
    /// Run this at any other node. A retired node that is started again rejoins.
    #[command(after_help = EXAMPLES)]
    Retire {
        /// The node's `node` under [cluster]
        name: String,
    },
}

pub fn run(args: NodeArgs) -> CommandResult {
    let NodeAction::Retire { name } = args.action;
    let (client, screen) = args.common.open()?;
    client.change(Method::POST, &["nodes", &name, "retire"], &[], None)?;

    if screen.wants_json() {
        screen.json(&serde_json::json!({"name": name, "result": "retired"}))?;
    } else {
        screen.line(&format!("{name} retired"))?;
    }
    Ok(())
}
