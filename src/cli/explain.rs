//! `trapline explain`: what the daemon would do with a trap, worked out by the daemon's own code.

mod report;
mod trial;

use std::{
    io::{self, Write},
    net::{IpAddr, SocketAddr},
    path::{Path, PathBuf},
};

use self::{report::Report, trial::Trial};
use super::{CommandResult, ConfigFile, capture, mib::progress};
use crate::{
    config::Config,
    mib::assignments,
    model::{TRAP_PORT, Time},
    snmp::{Outgoing, encode_v2c},
    source::Problem,
};

const AGENT_PORT: u16 = 161;

/// Show what a trap means, which rule it matches, and which targets get it and why
///
/// No daemon is needed, and nothing is sent. The traps of a capture are played in order, so their
/// repeats and clears come out as they would live.
#[derive(clap::Args)]
#[command(
    group = clap::ArgGroup::new("input").required(true),
    after_help = "Examples:
  trapline explain hpStackTopoChange hpStackTopology=chain
  trapline explain --config trapline.toml --from 192.0.2.7 linkDown ifIndex.7=7
  trapline explain --pcap traps.pcapng --json"
)]
pub struct ExplainArgs {
    #[command(flatten)]
    config: ConfigFile,
    /// Print one JSON object for each trap
    #[arg(long)]
    json: bool,
    /// One datagram in hex; spaces and colons are ignored
    #[arg(long, group = "input")]
    hex: Option<String>,
    /// A capture file, pcap or pcapng
    #[arg(long, value_name = "FILE", group = "input")]
    pcap: Option<PathBuf>,
    /// The sender's address
    #[arg(
        long,
        value_name = "ADDRESS",
        default_value = "127.0.0.1",
        conflicts_with = "pcap"
    )]
    from: IpAddr,
    /// A notification's name or OID
    #[arg(group = "input")]
    trap: Option<String>,
    /// Its varbinds
    #[arg(value_name = "OBJECT=VALUE")]
    objects: Vec<String>,
}

pub fn run(args: &ExplainArgs) -> CommandResult {
    let config = Config::load(&args.config.origin(), &progress())?;
    let mut trial = Trial::new(&config);
    if let Some(path) = &args.pcap {
        return explain_capture(path, &config, &mut trial, args.json);
    }
    let datagram = match &args.hex {
        Some(hex) => from_hex(hex)?,
        None => compose(
            &config,
            args.trap.as_deref().unwrap_or_default(),
            &args.objects,
        )?,
    };
    let now = Time::from(jiff::Timestamp::now());
    let mut report = trial.hear(now, SocketAddr::new(args.from, AGENT_PORT), &datagram);
    if args.hex.is_none() {
        // The community was ours, not the user's.
        report.rejection = None;
    }
    print(&report, args.json)?;
    match report.event {
        Some(_) => Ok(()),
        None => Err("that datagram gives no event".into()),
    }
}

fn explain_capture(path: &Path, config: &Config, trial: &mut Trial, json: bool) -> CommandResult {
    let is_trap_port = |port| {
        port == TRAP_PORT
            || config
                .site
                .listen
                .iter()
                .any(|own| own.address.port() == port)
    };
    let mut explained = 0;
    for captured in capture::read(path)? {
        let captured = match captured {
            Ok(captured) => captured,
            Err(problem) => {
                writeln!(io::stderr(), "warning: {problem}")?;
                continue;
            }
        };
        let mut report = trial.hear(captured.time, captured.source, &captured.payload);
        // A capture has other traffic too.
        if report.is_notification() || is_trap_port(captured.destination.port()) {
            if explained > 0 && !json {
                writeln!(io::stdout())?;
            }
            explained += 1;
            report.packet = Some(captured.number);
            print(&report, json)?;
        }
    }
    match explained {
        0 => Err(format!("{} has no SNMP trap or inform over UDP", path.display()).into()),
        _ => Ok(()),
    }
}

fn print(report: &Report, json: bool) -> CommandResult {
    let text = if json {
        serde_json::to_string(report)? + "\n"
    } else {
        report.to_string()
    };
    Ok(io::stdout().write_all(text.as_bytes())?)
}

fn compose(config: &Config, trap: &str, objects: &[String]) -> Result<Vec<u8>, Problem> {
    let (oid, bindings) = config.catalog().compose(trap, &assignments(objects)?)?;
    Ok(encode_v2c(
        "",
        1,
        &Outgoing {
            oid,
            bindings,
            ..Outgoing::default()
        },
    ))
}

fn from_hex(text: &str) -> Result<Vec<u8>, Problem> {
    let words = text.split(|c: char| c.is_whitespace() || matches!(c, ':' | ',' | '-'));
    let digits: String = words
        .map(|word| word.trim_start_matches("0x").trim_start_matches("0X"))
        .collect();
    hex::decode(digits).map_err(|error| {
        Problem::new(format!("--hex is not hex: {error}"))
            .hint("in Wireshark, copy the SNMP layer as a hex stream")
    })
}
