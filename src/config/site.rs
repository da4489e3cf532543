//! The daemon's folders and sockets.
//!
//! These can be read without any MIB or secret. So the daemon binds its sockets before a long MIB
//! compile, and commands can find a running daemon.

use std::{env, net::SocketAddr, path::PathBuf};

use url::Url;

use super::{Mistakes, Origin, limits::Size};
use crate::{
    listen::{Endpoint, TcpLimits, UdpSettings},
    mib,
    model::{Secret, Text},
    source::{CutPassword, Node, Problem, Table},
};

/// About a tenth of a second of the worst storm.
const DEFAULT_SOCKET_BUFFER: u64 = 16 << 20;
/// The kernel takes the size as an int, and doubles it.
const LARGEST_SOCKET_BUFFER: u64 = 1 << 29;

/// Settings from the command line. `communities` add to the file's, and the rest override it.
#[derive(Clone, Debug, Default)]
pub struct Flags {
    pub listen: Vec<Endpoint>,
    pub communities: Vec<Secret>,
    pub state_dir: Option<PathBuf>,
    pub http: Option<SocketAddr>,
}

#[derive(Debug)]
pub struct Site {
    pub state_dir: PathBuf,
    pub mib_dirs: Vec<PathBuf>,
    pub listen: Vec<Endpoint>,
    pub udp: UdpSettings,
    pub tcp: TcpLimits,
    /// None means the default address, or any free port if the default one is taken.
    pub http: Option<SocketAddr>,
}

impl Site {
    /// Reads the site alone. Mistakes in the rest of the config are not reported.
    pub fn load(origin: &Origin) -> Result<Self, Mistakes> {
        let document = origin.document()?;
        let site = document
            .root()
            .map(|root| Self::read_alone(root, &origin.flags));

        let mistakes = document.take_diagnostics();
        match site {
            Some(site) if mistakes.is_empty() => Ok(site),
            _ => Err(Mistakes(mistakes)),
        }
    }

    fn read_alone(mut root: Table, flags: &Flags) -> Self {
        let mut snmp = root.section("snmp");
        let mut http = root.section("http");
        let site = Self::read(&mut root, &mut snmp, &mut http, flags);

        // Any key left in a table would be reported as unknown.
        for mut table in [root, snmp, http] {
            table.rest();
        }
        site
    }

    pub(super) fn read(
        root: &mut Table,
        snmp: &mut Table,
        http: &mut Table,
        flags: &Flags,
    ) -> Self {
        // A key is read even if a flag overrides it, so that its mistakes are still reported.
        let listen = snmp.node("listen").and_then(|node| endpoints(&node));
        let listen = if flags.listen.is_empty() {
            listen.unwrap_or_else(Endpoint::everywhere)
        } else {
            flags.listen.clone()
        };
        let http = http
            .node("listen")
            .and_then(|node| node.check(http_address(&node)));
        let state_dir = flags.state_dir.clone().or(root.optional("state_dir"));

        let socket_buffer = snmp
            .optional("socket_buffer")
            .map_or(DEFAULT_SOCKET_BUFFER, |Size(bytes)| bytes);
        let udp = UdpSettings {
            buffer: socket_buffer.min(LARGEST_SOCKET_BUFFER) as usize,
            stamps_arrivals: root.has("cluster"),
        };

        let default = TcpLimits::default();
        let tcp = TcpLimits {
            connections: snmp
                .optional("tcp_connections")
                .unwrap_or(default.connections),
            idle: snmp.optional_period("tcp_idle").unwrap_or(default.idle),
        };

        Self {
            state_dir: state_dir.unwrap_or_else(default_state_dir),
            mib_dirs: root.optional("mib_dirs").unwrap_or_default(),
            listen,
            udp,
            tcp,
            http: flags.http.or(http),
        }
    }

    pub fn mib_cache(&self) -> PathBuf {
        self.state_dir.join("mib-cache")
    }

    pub fn load_mibs(&self, progress: &dyn Fn(usize, usize)) -> mib::Loaded {
        mib::load(&self.mib_dirs, Some(&self.mib_cache()), progress)
    }

    /// The settings that only a restart changes, and whether each differs in `new`.
    pub fn fixed_settings(&self, new: &Self) -> [(&'static str, bool); 6] {
        [
            ("`state_dir`", self.state_dir != new.state_dir),
            ("`snmp.listen`", self.listen != new.listen),
            ("`socket_buffer`", self.udp.buffer != new.udp.buffer),
            (
                "`tcp_connections`",
                self.tcp.connections != new.tcp.connections,
            ),
            ("`tcp_idle`", self.tcp.idle != new.tcp.idle),
            ("`http.listen`", self.http != new.http),
        ]
    }
}

/// Reads `listen` under `[snmp]`.
fn endpoints(node: &Node) -> Option<Vec<Endpoint>> {
    let endpoints = node.parse::<Vec<Endpoint>>()?;

    if node.value().as_array().is_some_and(|list| list.is_empty()) {
        node.report(
            Problem::new("`listen` is empty").hint("list an address such as \"0.0.0.0:162\""),
        );
    } else if has_repeat(&endpoints) {
        node.report(Problem::new("`listen` has the same address twice").hint("remove one"));
    }
    Some(endpoints)
}

fn has_repeat(endpoints: &[Endpoint]) -> bool {
    // Port 0 asks for any free port, so two such endpoints do not clash.
    endpoints
        .iter()
        .enumerate()
        .any(|(at, endpoint)| endpoint.address.port() != 0 && endpoints[..at].contains(endpoint))
}

/// Reads `listen` under `[http]`.
fn http_address(node: &Node) -> Result<SocketAddr, Problem> {
    let text = node.text("an address in quotes")?.trim();
    let address = text.replacen("localhost", "127.0.0.1", 1);
    address.parse().map_err(|_| {
        Problem::new("`listen` must be an address and a port")
            .hint("write it as \"127.0.0.1:9162\"")
    })
}

/// The folder that systemd provides, or else one in the user's XDG state folder.
pub fn default_state_dir() -> PathBuf {
    if let Some(folder) = folder_in_env("STATE_DIRECTORY") {
        return folder;
    }

    let parent = if let Some(state_home) = folder_in_env("XDG_STATE_HOME") {
        state_home
    } else if let Some(home) = folder_in_env("HOME") {
        home.join(".local/state")
    } else {
        PathBuf::from("/var/lib")
    };
    parent.join("trapline")
}

/// The value of an environment variable, unless it is unset or empty.
fn folder_in_env(name: &str) -> Option<PathBuf> {
    env::var_os(name)
        .filter(|value| !value.is_empty())
        .map(PathBuf::from)
}

/// Reads `public_url`, without a final slash, so that links can be appended to it.
pub(super) fn public_url(node: &Node) -> Result<Text, Problem> {
    let text = node.text("a URL in quotes")?.trim();
    CutPassword::in_web_url(text).refuse("public_url")?;

    match Url::parse(text) {
        Ok(url) if is_plain_http(&url) => Ok(url.as_str().trim_end_matches('/').into()),
        _ => Err(
            Problem::new("`public_url` must be a plain http or https URL")
                .hint("write it as \"https://trapline.example.net\""),
        ),
    }
}

fn is_plain_http(url: &Url) -> bool {
    matches!(url.scheme(), "http" | "https")
        && url.username().is_empty()
        && url.password().is_none()
        && url.query().is_none()
        && url.fragment().is_none()
}
