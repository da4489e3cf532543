//! `trapline mib`: looks into the MIBs, and compiles them.

mod draft;
mod show;
#[cfg(test)]
mod tests;

use std::{
    error::Error,
    fs,
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
    sync::Arc,
};

use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use super::{CommandResult, ConfigFile};
use crate::{
    config::{Mistakes, Site},
    infer,
    mib::{self, Catalog, Definition},
    model::counted,
    source::Problem,
};

/// Look into the built-in MIBs and your own
#[derive(clap::Args)]
#[command(after_help = "Examples:
  trapline mib show linkDown
  trapline mib show 1.3.6.1.2.1.2.2.1.8.3
  trapline mib suggest ACME-MIB --config trapline.toml > rules.d/acme.toml")]
pub struct MibArgs {
    #[command(flatten)]
    config: ConfigFile,
    #[command(subcommand)]
    command: MibCommand,
}

#[derive(clap::Subcommand)]
enum MibCommand {
    /// Show what the MIBs say of a name or an OID
    Show {
        /// A name, MODULE::name or OID, with or without an index
        #[arg(value_name = "NAME|OID")]
        what: String,
    },
    /// List the notifications that have a name
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Compile `mib_dirs` into the cache, so that the next start need not
    Compile,
    /// Print a draft rule file for a module's notifications
    Suggest {
        /// The name before DEFINITIONS in its MIB file
        module: String,
    },
    /// For maintainers: make the built-in table from a folder of MIBs
    #[command(hide = true)]
    Table { folder: PathBuf, output: PathBuf },
    /// For maintainers: make the wide catalog from sets of MIBs
    #[command(hide = true)]
    Wide(WideArgs),
    /// For maintainers: fit the word model of inference to sets of MIBs
    #[command(hide = true)]
    Fit(FitArgs),
    #[command(name = mib::worker::COMMAND, hide = true)]
    Worker,
}

#[derive(clap::Args)]
struct WideArgs {
    /// Folders of MIBs, each compiled on its own; the first has priority
    #[arg(required = true)]
    sets: Vec<PathBuf>,
    /// A further folder, of which every object is kept
    #[arg(long, value_name = "FOLDER")]
    whole: Vec<PathBuf>,
    /// IANA's enterprises: a number, a tab and a name on each line
    #[arg(long, value_name = "FILE")]
    enterprises: PathBuf,
    /// The file to write
    #[arg(long, value_name = "FILE")]
    output: PathBuf,
}

#[derive(clap::Args)]
struct FitArgs {
    /// Folders of MIBs, each compiled on its own
    #[arg(required = true)]
    sets: Vec<PathBuf>,
    /// Enterprises to leave out, so that they can be measured on
    #[arg(long, value_delimiter = ',')]
    hold_out: Vec<u32>,
    #[arg(long)]
    output: PathBuf,
}

pub fn run(args: MibArgs) -> CommandResult {
    let config = &args.config;
    let text = match args.command {
        MibCommand::Show { what } => show::show(&*catalog(config)?, what.trim())?,
        MibCommand::List { json: true } => return list_as_json(&*catalog(config)?),
        MibCommand::List { json: false } => return list_as_table(&*catalog(config)?),
        MibCommand::Compile => compile(&Site::load(&config.origin())?)?,
        MibCommand::Suggest { module } => draft::draft(&*catalog(config)?, module.trim())?,
        MibCommand::Table { folder, output } => return table(folder, &output),
        MibCommand::Wide(args) => return wide(&args),
        MibCommand::Fit(args) => return fit(&args),
        MibCommand::Worker => return Ok(mib::worker::serve()?),
    };
    Ok(io::stdout().write_all(text.as_bytes())?)
}

/// Reports the progress of a MIB compile: with a bar at a terminal, and else with one log line.
pub fn progress() -> impl Fn(usize, usize) {
    let style = ProgressStyle::with_template("Compiling MIBs {wide_bar} {pos}/{len} files");
    let bar = ProgressBar::no_length().with_style(style.expect("the template is valid"));
    move |done, total| {
        if done == 0 && bar.is_hidden() {
            tracing::info!("compiling {}", counted(total, "MIB file"));
        }
        bar.set_length(total as u64);
        bar.set_position(done as u64);
        if done == total {
            bar.finish_and_clear();
        }
    }
}

/// Tells on stderr which trap was taken, if several vendors have one of this name.
pub fn note_ambiguity(catalog: &Catalog, trap: &str) {
    if let Some(note) = catalog.ambiguity(trap) {
        _ = writeln!(io::stderr(), "note: {note}");
    }
}

fn catalog(config: &ConfigFile) -> Result<Arc<Catalog>, Box<dyn Error>> {
    let site = Site::load(&config.origin())?;
    let loaded = site.load_mibs(&progress());
    if !loaded.diagnostics.is_empty() {
        let problems = counted(loaded.diagnostics.len(), "problem");
        writeln!(
            io::stderr(),
            "warning: {problems} in your MIBs: see `trapline mib compile`"
        )?;
    }
    Ok(loaded.catalog)
}

fn sorted_notifications(catalog: &Catalog) -> Vec<Definition<'_>> {
    let mut all: Vec<_> = catalog.notifications().collect();
    all.extend(catalog.wide_notifications());
    all.sort_by_cached_key(|found| (found.module(), found.oid()));
    all
}

fn list_as_json(catalog: &Catalog) -> CommandResult {
    // Item by item, since the whole list as one JSON value would take hundreds of megabytes.
    let mut out = BufWriter::new(io::stdout().lock());
    write!(out, r#"{{"items":["#)?;
    for (nth, found) in sorted_notifications(catalog).into_iter().enumerate() {
        let item = json!({
            "module": found.module(),
            "name": found.name(),
            "oid": found.oid(),
            "objects": found.object_names().collect::<Vec<_>>(),
            "severity": found.severity(),
        });
        let comma = if nth == 0 { "" } else { "," };
        write!(out, "{comma}{item}")?;
    }

    writeln!(out, "]}}")?;
    Ok(out.flush()?)
}

fn list_as_table(catalog: &Catalog) -> CommandResult {
    let all = sorted_notifications(catalog);
    let mut module_width = 0;
    let mut name_width = 0;
    // A few wide names are very long, and would pad every line.
    for found in all.iter().filter(|found| !found.is_wide()) {
        module_width = module_width.max(found.module().len());
        name_width = name_width.max(found.name().len());
    }

    let mut out = BufWriter::new(io::stdout().lock());
    writeln!(
        out,
        "{:module_width$}  {:name_width$}  OID",
        "MODULE", "NAME"
    )?;
    for found in all {
        let module = found.module();
        let name = found.name();
        let oid = found.oid();
        writeln!(out, "{module:module_width$}  {name:name_width$}  {oid}")?;
    }
    Ok(out.flush()?)
}

/// Compiles the user's MIBs into the cache. A bad file is only a warning: the rest are cached.
fn compile(site: &Site) -> Result<String, Box<dyn Error>> {
    let mib::Loaded {
        catalog,
        diagnostics,
    } = site.load_mibs(&progress());
    for diagnostic in &diagnostics {
        writeln!(io::stderr(), "warning: {diagnostic}")?;
    }

    let modules = catalog
        .modules()
        .iter()
        .filter(|module| module.file.is_some())
        .count();
    if modules == 0 {
        let hint = "list folders of MIB files in `mib_dirs`, and name the config with --config";
        return Err(Problem::new("no MIB module was compiled").hint(hint).into());
    }

    // Loading succeeds even when the cache cannot be written, but the cache is this command's job.
    if !mib::is_cached(&site.mib_dirs, &site.mib_cache()) {
        let cause = format!(
            "the cache in {} was not renewed",
            site.mib_cache().display()
        );
        return Err(Problem::new(cause)
            .hint("run this as the user who owns `state_dir`")
            .into());
    }

    let mut oids: Vec<_> = catalog.notifications().map(Definition::oid).collect();
    oids.sort();
    oids.dedup();
    let modules = counted(modules, "module");
    let problems = counted(diagnostics.len(), "problem");
    Ok(format!(
        "{modules} compiled with {problems}; {} notification OIDs are named\n",
        oids.len()
    ))
}

fn table(folder: PathBuf, output: &Path) -> CommandResult {
    let (table, diagnostics) = mib::builtin_table(&[folder])?;
    if !diagnostics.is_empty() {
        return Err(Mistakes(diagnostics).into());
    }
    Ok(fs::write(output, table).map_err(|cause| format!("{}: {cause}", output.display()))?)
}

fn wide(args: &WideArgs) -> CommandResult {
    let enterprises = fs::read_to_string(&args.enterprises)
        .map_err(|cause| format!("{}: {cause}", args.enterprises.display()))?;
    let bytes = mib::wide_catalog(&mib::WideSources {
        sets: &args.sets,
        whole: &args.whole,
        enterprises: &enterprises,
    })?;

    let output = &args.output;
    Ok(fs::write(output, bytes).map_err(|cause| format!("{}: {cause}", output.display()))?)
}

fn fit(args: &FitArgs) -> CommandResult {
    let all = mib::examples(&args.sets);
    let examples: Vec<_> = all
        .iter()
        .filter(|example| !args.hold_out.contains(&example.vendor))
        .collect();
    if examples.is_empty() {
        return Err(Problem::new("no notification there has a `--#SEVERITY` comment").into());
    }
    fs::write(&args.output, infer::WordModel::fit(&examples).to_string())?;

    let agreement = infer::cross_validate(&examples);
    Ok(writeln!(
        io::stdout(),
        "Fitted to {} notifications of {} vendors. With its vendor held out, the model alone is \
         right on {:.1}% of them, and on {:.1}% for the mean vendor.",
        examples.len(),
        agreement.vendors,
        100.0 * agreement.of_all,
        100.0 * agreement.by_vendor,
    )?)
}
