//! `trapline send`: one trap or inform, by name, to any manager.

mod sender;

use std::{
    error::Error,
    io::{self, Write},
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket},
    time::Duration,
};

use clap::builder::{PossibleValuesParser, TypedValueParser};

use self::sender::TrapSender;
use super::{
    CommandResult, ConfigFile,
    mib::{note_ambiguity, progress},
};
use crate::{
    config::Site,
    model::{Keyword, Secret, TRAP_PORT, Tick, Version, clip, one_line},
    snmp::{self, Auth, Credentials, LocalEngine, Originator, Outgoing, Privacy, User},
    source::{Problem, parse_duration},
};

/// The word "trapline" in RFC 3411's text format. It is fixed so that a receiver can be configured
/// with it.
const ENGINE_ID: &str = "8000000004747261706c696e65";
/// 2025-01-01. Counting the engine's time from a fixed day makes each run later than the last, as
/// a receiver's SNMPv3 time window requires.
const ENGINE_STARTED: Tick = Tick(1_735_689_600_000);

const EXAMPLES: &str = "\
Examples:
  trapline send 127.0.0.1:1162 linkDown ifIndex=7 ifOperStatus=down
  trapline send 192.0.2.1 coldStart -v 1 --agent-address 192.0.2.7
  trapline send 192.0.2.1 1.3.6.1.4.1.32473.0.1 1.3.6.1.4.1.32473.1.0=hello
  trapline send 192.0.2.1 linkUp ifIndex=7 --inform --user noc --auth sha256 --privacy aes128";

/// Send a trap or an inform by name, in any version of SNMP
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct SendArgs {
    /// The manager: a name or an address, with port 162 unless one is given
    #[arg(value_name = "ADDR")]
    address: String,
    /// A notification's name, MODULE::name or OID
    trap: String,
    /// Varbinds, such as ifIndex=7 or ifOperStatus.7=down
    #[arg(value_name = "OBJECT=VALUE", value_parser = assignment)]
    assignments: Vec<(String, String)>,
    /// The version of SNMP [default: 3 with --user, else 2c]
    #[arg(short = 'v', long, value_name = "VERSION", ignore_case = true, value_parser = keyword::<Version>())]
    snmp_version: Option<Version>,
    /// For versions 1 and 2c
    #[arg(
        long,
        env = "TRAPLINE_COMMUNITY",
        hide_env_values = true,
        default_value = "public"
    )]
    community: String,
    /// Send an inform, and fail unless it is acknowledged
    #[arg(long)]
    inform: bool,
    /// How long to wait for each answer to an inform
    #[arg(long, value_name = "DURATION", default_value = "1s", value_parser = parse_duration)]
    timeout: Duration,
    /// How often to send an unanswered inform again
    #[arg(long, value_name = "COUNT", default_value_t = 3)]
    retries: u32,
    /// The local address to send from, with or without a port
    #[arg(long, value_name = "ADDR", value_parser = local_address)]
    source: Option<SocketAddr>,
    /// The device that the trap is about, as a relay would name it
    #[arg(long, value_name = "IP")]
    agent_address: Option<IpAddr>,
    /// The sender's uptime, in hundredths of a second
    #[arg(long, value_name = "TICKS", default_value_t = 0)]
    uptime: u32,
    #[command(flatten)]
    config: ConfigFile,
    #[command(flatten)]
    v3: V3Args,
}

#[derive(clap::Args)]
#[command(next_help_heading = "SNMPv3")]
struct V3Args {
    /// The user to send as
    #[arg(long, value_name = "NAME", required_if_eq("snmp_version", "3"))]
    user: Option<String>,
    /// Authenticate with this algorithm
    #[arg(long, value_name = "ALGORITHM", requires_all = ["user", "auth_password"])]
    #[arg(ignore_case = true, value_parser = keyword::<Auth>())]
    auth: Option<Auth>,
    /// Best given in the environment, where other users cannot see it
    #[arg(
        long,
        value_name = "PASSWORD",
        env = "TRAPLINE_AUTH_PASSWORD",
        hide_env_values = true
    )]
    auth_password: Option<String>,
    /// Encrypt with this algorithm
    #[arg(long, value_name = "ALGORITHM", requires_all = ["auth", "privacy_password"])]
    #[arg(ignore_case = true, value_parser = keyword::<Privacy>())]
    privacy: Option<Privacy>,
    /// Best given in the environment too
    #[arg(
        long,
        value_name = "PASSWORD",
        env = "TRAPLINE_PRIVACY_PASSWORD",
        hide_env_values = true
    )]
    privacy_password: Option<String>,
    /// The engine that a trap comes from
    #[arg(long, value_name = "HEX", default_value = ENGINE_ID, value_parser = engine_id)]
    engine_id: Box<[u8]>,
}

fn keyword<K: Keyword + Send + Sync>() -> impl TypedValueParser<Value = K> {
    let words = PossibleValuesParser::new(K::ALL.iter().map(|known| known.as_str()));
    words.try_map(|word| K::parse(&word).ok_or("not one of the possible values"))
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (object, value) = text.split_once('=').ok_or("write it as OBJECT=VALUE")?;
    Ok((object.into(), value.into()))
}

fn engine_id(text: &str) -> Result<Box<[u8]>, Problem> {
    snmp::parse_engine_id(text).map(Box::from)
}

/// Parses an IP address, with or without brackets and a port. `port` is the default.
fn literal_address(text: &str, port: u16) -> Option<SocketAddr> {
    let spellings = [
        text.to_owned(),
        format!("{text}:{port}"),
        format!("[{text}]:{port}"),
    ];
    spellings.iter().find_map(|spelling| spelling.parse().ok())
}

fn local_address(text: &str) -> Result<SocketAddr, &'static str> {
    literal_address(text, 0).ok_or("not an IP address")
}

pub fn run(args: SendArgs) -> CommandResult {
    let outgoing = args.outgoing()?;
    let originator = Originator::new(args.credentials()?, args.v3.engine());
    let manager = args.manager()?;
    let request_id = random_request_id()?;
    let mut sender = TrapSender {
        socket: args.socket(manager)?,
        manager,
        originator,
        outgoing,
        request_id,
    };

    let trap = one_line(&args.trap);
    if args.inform {
        sender.inform(args.timeout, args.retries)?;
        writeln!(io::stdout(), "{manager} acknowledged {trap}")?;
    } else {
        sender.transmit()?;
        writeln!(io::stdout(), "Sent {trap} to {manager}")?;
    }
    Ok(())
}

/// The id is random so that a receiver does not take the next run for a retransmission of this one.
fn random_request_id() -> Result<i32, Problem> {
    let random = getrandom::u32().map_err(|error| Problem::new(error.to_string()))?;
    Ok((random >> 1).cast_signed())
}

impl V3Args {
    fn engine(&self) -> LocalEngine {
        LocalEngine {
            id: self.engine_id.to_vec(),
            boots: 1,
            started: ENGINE_STARTED,
        }
    }

    fn user_named(&self, name: &str) -> Result<User, Problem> {
        let auth_password = self.auth_password.as_deref().map(Secret::new);
        if self.auth.is_none() && auth_password.is_some() {
            tracing::warn!("the auth password is not used without --auth");
        }

        let privacy_password = self.privacy_password.as_deref().map(Secret::new);
        if self.privacy.is_none() && privacy_password.is_some() {
            tracing::warn!("the privacy password is not used without --privacy");
        }

        // clap has checked that each algorithm comes with its password.
        let auth = self.auth.zip(auth_password);
        let privacy = self.privacy.zip(privacy_password);
        User::new(name, auth, privacy)
    }
}

impl SendArgs {
    /// The notification that the arguments describe, with its names looked up in the MIBs.
    fn outgoing(&self) -> Result<Outgoing, Box<dyn Error>> {
        let site = Site::load(&self.config.origin())?;
        let catalog = site.load_mibs(&progress()).catalog;

        let assignments: Vec<_> = self
            .assignments
            .iter()
            .map(|(object, value)| (object.as_str(), value.as_str()))
            .collect();
        let (oid, bindings) = catalog.compose(&self.trap, &assignments)?;
        note_ambiguity(&catalog, &self.trap);

        Ok(Outgoing {
            oid,
            uptime: self.uptime,
            bindings,
            inform: self.inform,
            agent_address: self.agent_address,
        })
    }

    fn credentials(&self) -> Result<Credentials, Problem> {
        let community = Secret::new(&self.community);
        match (self.snmp_version, &self.v3.user) {
            (Some(Version::V1), None) => Ok(Credentials::V1(community)),
            (_, None) => Ok(Credentials::V2c(community)),
            (None | Some(Version::V3), Some(name)) => self.v3.user_named(name).map(Credentials::V3),
            (Some(version), Some(_)) => {
                Err(Problem::new(format!("SNMP version {version} has no users"))
                    .hint("leave out --user or --snmp-version"))
            }
        }
    }

    fn manager(&self) -> Result<SocketAddr, Problem> {
        let text = self.address.trim();
        if let Some(address) = literal_address(text, TRAP_PORT) {
            return Ok(address);
        }

        let found = if text.contains(':') {
            text.to_socket_addrs()
        } else {
            (text, TRAP_PORT).to_socket_addrs()
        };
        let found = found.map_err(|error| cannot_find(text, &error.to_string()))?;

        // Managers listen on IPv4 more often than on IPv6, and a trap cannot try both.
        let wants_v4 = self.source.is_none_or(|source| source.is_ipv4());
        found
            .min_by_key(|address| address.is_ipv4() != wants_v4)
            .ok_or_else(|| cannot_find(text, "it has no address"))
    }

    /// The socket is not connected, because some managers answer from another of their addresses.
    fn socket(&self, manager: SocketAddr) -> Result<UdpSocket, Problem> {
        let any: IpAddr = if manager.is_ipv4() {
            Ipv4Addr::UNSPECIFIED.into()
        } else {
            Ipv6Addr::UNSPECIFIED.into()
        };
        let source = self.source.unwrap_or(SocketAddr::new(any, 0));

        UdpSocket::bind(source)
            .map_err(|error| Problem::new(format!("cannot send from {source}: {error}")))
    }
}

fn cannot_find(name: &str, cause: &str) -> Problem {
    Problem::new(format!("cannot find `{}`: {cause}", clip(name, 80)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_gets_the_trap_port_unless_it_has_one() {
        let cases = [
            ("192.0.2.1", "192.0.2.1:162"),
            ("192.0.2.1:1162", "192.0.2.1:1162"),
            ("2001:db8::1", "[2001:db8::1]:162"),
            ("[2001:db8::1]", "[2001:db8::1]:162"),
            ("[2001:db8::1]:1162", "[2001:db8::1]:1162"),
        ];
        for (text, address) in cases {
            assert_eq!(
                literal_address(text, TRAP_PORT).unwrap().to_string(),
                address
            );
        }
        assert_eq!(literal_address("manager.example.net", TRAP_PORT), None);
    }
}
