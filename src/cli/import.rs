//! `trapline import`: converts another receiver's config or rules to Trapline's.

use std::{
    fs::File,
    io::{self, Read, Write},
    path::{Path, PathBuf},
};

use super::{CommandResult, ConfigFile, mib::progress};
use crate::{
    config::Site,
    import::{self, InputFile},
};

/// Large enough for what snmpttconvertmib makes of some thousands of MIBs.
const MAX_FILE_MIB: u64 = 64;

/// Print the config or rules that stand for snmptrapd's or SNMPTT's
///
/// Each line that cannot be carried over is named on standard error, with what to do instead.
/// Traps named by other MIBs than the built-in ones need a `--config` with their `mib_dirs`.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  trapline import snmptrapd /etc/snmp/snmptrapd.conf > trapline.toml
  trapline import snmptt /etc/snmp/snmptt.conf > rules.d/snmptt.toml")]
pub struct ImportArgs {
    #[command(flatten)]
    config: ConfigFile,
    #[command(subcommand)]
    command: ImportCommand,
}

#[derive(clap::Subcommand)]
enum ImportCommand {
    /// Print the config that stands for snmptrapd.conf. It holds that file's secrets
    Snmptrapd(Files),
    /// Print the rules that stand for snmptt.conf, with a target for its EXEC lines
    Snmptt(Files),
}

#[derive(clap::Args)]
struct Files {
    /// Several are read as one. `-` is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
}

pub fn run(args: ImportArgs) -> CommandResult {
    let (ImportCommand::Snmptrapd(Files { files }) | ImportCommand::Snmptt(Files { files })) =
        &args.command;
    let sources: Vec<_> = files
        .iter()
        .map(|path| read(path))
        .collect::<Result<_, _>>()?;
    let catalog = Site::load(&args.config.origin())?
        .load_mibs(&progress())
        .catalog;

    let imported = match args.command {
        ImportCommand::Snmptrapd(_) => import::snmptrapd(&sources, &catalog),
        ImportCommand::Snmptt(_) => import::snmptt(&sources, &catalog),
    };

    let notes: String = imported
        .notes
        .iter()
        .map(|note| format!("{note}\n"))
        .collect();
    io::stderr().write_all(notes.as_bytes())?;
    if imported.is_foreign {
        return Err("nothing was imported, since no line is one that this command converts; \
                    snmptrapd.conf is for `import snmptrapd`, and a file of EVENTs for `import snmptt`"
            .into());
    }

    Ok(io::stdout().write_all(imported.text.as_bytes())?)
}

#[derive(Debug, thiserror::Error)]
enum ImportFileError {
    #[error("cannot read {name}: {error}")]
    Unreadable { name: String, error: io::Error },
    #[error("{name} is larger than {MAX_FILE_MIB} MiB")]
    TooLarge { name: String },
}

fn read(path: &Path) -> Result<InputFile, ImportFileError> {
    let name = path.display().to_string();
    let limit = MAX_FILE_MIB << 20;

    // One byte more than the limit is read, to tell a file that is too large from one that fits.
    let mut bytes = Vec::new();
    let read = match name.as_str() {
        "-" => io::stdin().take(limit + 1).read_to_end(&mut bytes),
        _ => File::open(path).and_then(|file| file.take(limit + 1).read_to_end(&mut bytes)),
    };

    match read {
        Err(error) => Err(ImportFileError::Unreadable { name, error }),
        Ok(length) if length as u64 > limit => Err(ImportFileError::TooLarge { name }),
        Ok(_) => Ok(InputFile::new(name, &bytes)),
    }
}
