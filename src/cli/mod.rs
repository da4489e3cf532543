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
type CommandResult = Result<(), Box<dyn Error>>;

/// SNMP trap receiver and alert router: one right message per real problem
#[derive(Parser)]
#[command(
    name = "trapline",
    version,
    max_term_width = 100,
    after_help = "New here? Try `trapline demo`."
)]
struct Cli {
    #[command(subcommand)]
    command: TraplineCommand,
}

#[derive(Subcommand)]
enum TraplineCommand {
    Run(run::RunArgs),
    Demo(demo::DemoArgs),
    Check(check::CheckArgs),
    Explain(explain::ExplainArgs),
    Send(send::SendArgs),
    Mib(mib::MibArgs),
    #[command(flatten)]
    Operate(operate::OperateCommand),
    Import(import::ImportArgs),
    Manual(manual::ManualArgs),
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

    let result = match command {
        TraplineCommand::Run(args) => run::run(args),
        TraplineCommand::Demo(args) => demo::run(args),
        TraplineCommand::Check(args) => check::run(&args),
        TraplineCommand::Explain(args) => explain::run(&args),
        TraplineCommand::Send(args) => send::run(args),
        TraplineCommand::Mib(args) => mib::run(args),
        TraplineCommand::Operate(command) => operate::run(command),
        TraplineCommand::Import(args) => import::run(args),
        TraplineCommand::Manual(args) => manual::run(&args),
    };

    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => report_failure(&*error),
    }
}

fn report_failure(error: &(dyn Error + 'static)) -> ExitCode {
    // A reader that stops early, as in `trapline mib list | head`, is not a failure.
    if let Some(error) = error.downcast_ref::<io::Error>()
        && error.kind() == io::ErrorKind::BrokenPipe
    {
        return ExitCode::SUCCESS;
    }

    // Mistakes in a config are printed as diagnostics, which need no prefix.
    let prefix = if error.is::<Mistakes>() {
        ""
    } else {
        "error: "
    };
    let _ = writeln!(io::stderr(), "{prefix}{error}");
    ExitCode::FAILURE
}
