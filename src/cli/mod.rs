//! The command line. Results go to standard output, logs and errors to standard error.

mod capture;
mod check;
mod demo;
mod explain;
mod import;
mod logs;
mod manual;
mod mib;
mod operate;
mod run;
mod send;

use std::{
    error::Error,
    io::{self, Write},
    path::PathBuf,
    process::ExitCode,
};

use clap::{Parser, Subcommand};

use crate::config::{Flags, Mistakes, Origin};

/// An error is printed, and the exit status is then 1.
type Outcome = Result<(), Box<dyn Error>>;

/// SNMP trap receiver and alert engine: one right message per real problem
#[derive(Parser)]
#[command(
    name = "trapline",
    version,
    max_term_width = 100,
    after_help = "New here? Try `trapline demo`."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Args),
    Demo(demo::Args),
    Check(check::Args),
    Explain(explain::Args),
    Send(send::Args),
    Mib(mib::Args),
    #[command(flatten)]
    Operate(operate::Command),
    Import(import::Args),
    Manual(manual::Args),
}

#[derive(clap::Args)]
struct ConfigFile {
    /// The config file
    #[arg(
        short,
        long = "config",
        value_name = "FILE",
        env = "TRAPLINE_CONFIG",
        global = true
    )]
    config: Option<PathBuf>,
}

impl ConfigFile {
    fn origin(&self) -> Origin {
        Origin::new(self.config.as_deref(), Flags::default())
    }
}

/// Runs the `trapline` command with the process's arguments.
pub fn main() -> ExitCode {
    let command = Cli::parse().command;
    logs::init();
    let outcome = match command {
        Command::Run(args) => run::run(args),
        Command::Demo(args) => demo::run(args),
        Command::Check(args) => check::run(&args),
        Command::Explain(args) => explain::run(&args),
        Command::Send(args) => send::run(args),
        Command::Mib(args) => mib::run(args),
        Command::Operate(command) => operate::run(command),
        Command::Import(args) => import::run(args),
        Command::Manual(args) => manual::run(&args),
    };
    let Err(error) = outcome else {
        return ExitCode::SUCCESS;
    };
    // As in `trapline mib list | head`.
    if error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    let prefix = if error.is::<Mistakes>() {
        ""
    } else {
        "error: "
    };
    let _ = writeln!(io::stderr(), "{prefix}{error}");
    ExitCode::FAILURE
}
