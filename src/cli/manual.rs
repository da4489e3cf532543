//! `trapline manual`: man pages and shell completions, made from the command definitions.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use clap::{Command, CommandFactory};
use clap_complete::{Generator, Shell};
use clap_mangen::Man;

use super::{Cli, CommandResult};

/// Write man pages and shell completions into a folder
#[derive(clap::Args)]
#[command(hide = true)]
pub struct ManualArgs {
    /// It gets the folders `man` and `completions`
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The date in each page's footer [default: today]
    #[arg(long, value_name = "YYYY-MM-DD")]
    date: Option<String>,
}

pub fn run(ManualArgs { folder, date }: &ManualArgs) -> CommandResult {
    let date = date
        .clone()
        .unwrap_or_else(|| format!("{:.10}", jiff::Timestamp::now().to_string()));
    write_all(folder, &date)
        .map_err(|error| format!("cannot write to {}: {error}", folder.display()).into())
}

fn write_all(folder: &Path, date: &str) -> io::Result<()> {
    let pages = folder.join("man");
    let completions = folder.join("completions");
    fs::create_dir_all(&pages)?;
    fs::create_dir_all(&completions)?;

    let mut command = Cli::command().disable_help_subcommand(true);
    command.build();
    write_pages(&command, &pages, date)?;

    let mut command = without_hidden(&command);
    for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut command, "trapline", &mut script);
        fs::write(completions.join(shell.file_name("trapline")), script)?;
    }
    Ok(())
}

fn write_pages(command: &Command, folder: &Path, date: &str) -> io::Result<()> {
    // Without this, a page would quote the environment of whoever generated it.
    let plain = command.clone().mut_args(|arg| arg.hide_env_values(true));
    Man::new(plain)
        .date(date)
        .source(concat!("Trapline ", env!("CARGO_PKG_VERSION")))
        .manual("Trapline Manual")
        .generate_to(folder)?;

    for subcommand in visible(command) {
        write_pages(subcommand, folder, date)?;
    }
    Ok(())
}

/// Copies a command without its hidden subcommands. The completion generators would offer those
/// too, and clap has no way to remove one.
fn without_hidden(command: &Command) -> Command {
    // `Command::new` needs a static name. The leak is harmless, as this process is about to end.
    let name: &str = command.get_name().to_owned().leak();
    Command::new(name)
        .about(command.get_about().cloned().unwrap_or_default())
        .disable_help_flag(true)
        .disable_help_subcommand(true)
        .version(env!("CARGO_PKG_VERSION"))
        .disable_version_flag(true)
        .args(command.get_arguments().map(|arg| arg.clone().global(false)))
        .groups(command.get_groups().cloned())
        .subcommands(visible(command).map(without_hidden))
}

fn visible(command: &Command) -> impl Iterator<Item = &Command> {
    command
        .get_subcommands()
        .filter(|subcommand| !subcommand.is_hide_set())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn covers_the_visible_commands_and_no_others() {
        let folder = tempfile::tempdir().unwrap();
        write_all(folder.path(), "2026-01-02").unwrap();
        let read = |name: &str| fs::read_to_string(folder.path().join(name));

        assert!(read("man/trapline.1").unwrap().contains("2026-01-02"));
        assert!(
            read("man/trapline-check.1")
                .unwrap()
                .contains(r"\-\-startup")
        );
        assert!(read("man/trapline-mib-show.1").is_ok());
        assert!(read("man/trapline-mib-compile-worker.1").is_err());
        for name in ["trapline.bash", "_trapline", "trapline.fish"] {
            let script = read(&format!("completions/{name}")).unwrap();
            assert!(
                script.contains("state-dir") && !script.contains("compile-worker"),
                "{name}"
            );
        }
    }
}
