//! Where the daemon lives: its folders and sockets. This much can be read without any MIB or
//! secret, so the sockets are bound before a long compile, and commands can find a running daemon.

use std::{env, net::SocketAddr, path::PathBuf};

use super::{Mistakes, Origin, limits::Size};
use crate::{
    listen::{Endpoint, TcpLimits, UdpSettings},
    mib,
    model::{Secret, Text},
    source::{Node, Problem, Table},
};

/// About a tenth of a second of the worst storm.
const DEFAULT_SOCKET_BUFFER: u64 = 16 << 20;

/// What the command line sets over the file.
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
    /// None for the default, which gives way to any free port if it is taken.
    pub http: Option<SocketAddr>,
}

impl Site {
    /// Reports only the mistakes in its own keys.
    pub fn load(origin: &Origin) -> Result<Self, Mistakes> {
        let document = origin.document()?;
        let site = document.root().map(|mut root| {
            let (mut snmp, mut http) = (root.section("snmp"), root.section("http"));
            let site = Self::read(&mut root, &mut snmp, &mut http, &origin.flags);
            [root, snmp, http]
                .iter_mut()
                .for_each(|table| drop(table.rest()));
            site
        });
        let mistakes = document.take_diagnostics();
        site.filter(|_| mistakes.is_empty())
            .ok_or(Mistakes(mistakes))
    }

    pub(super) fn read(
        root: &mut Table,
        snmp: &mut Table,
        http: &mut Table,
        flags: &Flags,
    ) -> Self {
        let listen = snmp.node("listen").and_then(|node| {
            let endpoints = node.parse::<Vec<Endpoint>>()?;
            let is_repeated = |(at, one): (usize, &Endpoint)| {
                one.address.port() != 0 && endpoints[..at].contains(one)
            };
            if node.value().as_array().is_some_and(|list| list.is_empty()) {
                node.report(
                    Problem::new("`listen` is empty")
                        .hint("list an address such as \"0.0.0.0:162\""),
                );
            } else if endpoints.iter().enumerate().any(is_repeated) {
                node.report(Problem::new("`listen` has the same address twice").hint("remove one"));
            }
            Some(endpoints)
        });
        let http = http.node("listen").and_then(|node| {
            let address = node
                .check(node.text("an address in quotes"))?
                .trim()
                .replacen("localhost", "127.0.0.1", 1);
            let problem = Problem::new("`listen` must be an address and a port")
                .hint("write it as \"127.0.0.1:9162\"");
            node.check(address.parse().map_err(|_| problem))
        });
        let state_dir = root.optional("state_dir");
        let tcp = TcpLimits::default();
        let socket_buffer = snmp
            .optional("socket_buffer")
            .map_or(DEFAULT_SOCKET_BUFFER, |Size(bytes)| bytes);
        Self {
            state_dir: flags
                .state_dir
                .clone()
                .or(state_dir)
                .unwrap_or_else(default_state_dir),
            mib_dirs: root.optional("mib_dirs").unwrap_or_default(),
            listen: Some(flags.listen.clone())
                .filter(|list| !list.is_empty())
                .or(listen)
                .unwrap_or_else(Endpoint::everywhere),
            udp: UdpSettings {
                // The kernel takes an int, and doubles it.
                buffer: socket_buffer.min(1 << 29) as usize,
                stamps_arrivals: root.has("cluster"),
            },
            tcp: TcpLimits {
                connections: snmp.optional("tcp_connections").unwrap_or(tcp.connections),
                idle: snmp.optional_period("tcp_idle").unwrap_or(tcp.idle),
            },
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

/// What systemd provides, or else the user's own folder for such things.
pub fn default_state_dir() -> PathBuf {
    let folder = |name| {
        env::var_os(name)
            .filter(|value| !value.is_empty())
            .map(PathBuf::from)
    };
    let users = || folder("XDG_STATE_HOME").or_else(|| Some(folder("HOME")?.join(".local/state")));
    folder("STATE_DIRECTORY").unwrap_or_else(|| {
        users()
            .unwrap_or_else(|| "/var/lib".into())
            .join("trapline")
    })
}

pub(super) fn public_url(node: &Node) -> Result<Text, Problem> {
    let url = url::Url::parse(node.text("a URL in quotes")?.trim()).ok();
    let is_plain = |url: &url::Url| {
        matches!(url.scheme(), "http" | "https")
            && url.username().is_empty()
            && url.password().or(url.query()).or(url.fragment()).is_none()
    };
    url.filter(is_plain)
        .map(|url| url.as_str().trim_end_matches('/').into())
        .ok_or_else(|| {
            Problem::new("`public_url` must be a plain http or https URL")
                .hint("write it as \"https://trapline.example.net\"")
        })
}
