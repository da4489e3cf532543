//! Builds every station's settings from the config file, or lists every mistake in it.

mod advice;
mod cluster;
mod limits;
mod rule_files;
mod site;
mod target;

use std::{
    fmt,
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};

pub use cluster::{ClusterSettings, NatsLogin};
pub use limits::Limits;
pub use site::{Flags, Site};
pub use target::Target;

use crate::{
    alerts::{self, Window},
    engine::Plan,
    judge::Knowledge,
    listen::{Endpoint, Transport},
    mib::{self, Catalog},
    model::{Secret, Trap},
    rules::Devices,
    sinks::Host,
    snmp::{Access, LocalEngine},
    source::{Diagnostic, Document, FromNode, Node, Problem, Table},
};

/// Where a config comes from. It is kept, to load it again.
#[derive(Clone, Debug, Default)]
pub struct Origin {
    pub source: ConfigSource,
    pub flags: Flags,
}

#[derive(Clone, Debug, Default)]
pub enum ConfigSource {
    /// No file: listen on loopback and print every message.
    #[default]
    Defaults,
    File(PathBuf),
    Text(&'static str),
}

impl Origin {
    pub fn new(file: Option<&Path>, flags: Flags) -> Self {
        Self {
            source: file.map_or(ConfigSource::Defaults, |path| {
                ConfigSource::File(path.into())
            }),
            flags,
        }
    }

    fn document(&self) -> Result<Document, Mistakes> {
        const DEFAULTS: &str = include_str!("defaults.toml");
        match &self.source {
            ConfigSource::Defaults => Ok(Document::new("(defaults)", DEFAULTS)),
            ConfigSource::Text(text) => Ok(Document::new("(built in)", *text)),
            ConfigSource::File(path) => {
                Document::read(path).map_err(|mistake| Mistakes(vec![mistake]))
            }
        }
    }
}

pub struct Config {
    pub site: Site,
    pub access: Access,
    pub knowledge: Knowledge,
    pub plan: Plan,
    pub targets: Vec<Target>,
    pub limits: Limits,
    pub token: Option<Secret>,
    pub cluster: Option<ClusterSettings>,
    /// What is wrong in the user's MIBs. None of it stops the daemon.
    pub mib_diagnostics: Vec<Diagnostic>,
    /// The warnings that search the MIBs or the rules: too slow to find anew for each `status`.
    advice: Vec<String>,
}

/// Every mistake that was found, one to a line.
#[derive(Debug)]
pub struct Mistakes(pub Vec<Diagnostic>);

impl fmt::Display for Mistakes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<_> = self.0.iter().map(Diagnostic::to_string).collect();
        f.write_str(&lines.join("\n"))
    }
}

impl std::error::Error for Mistakes {}

impl Config {
    /// Compiles the user's MIBs if they have changed, which can take a while: `progress` is told
    /// how many of how many are done.
    pub fn load(origin: &Origin, progress: &dyn Fn(usize, usize)) -> Result<Self, Mistakes> {
        let document = origin.document()?;
        let mut mistakes = Vec::new();
        let config = document
            .root()
            .map(|root| Self::read(root, origin, progress, &mut mistakes));
        mistakes.splice(
            ..0,
            document
                .take_diagnostics()
                .into_iter()
                .map(advice::place_stray_key),
        );
        match config {
            Some(config) if mistakes.is_empty() => Ok(config),
            // A MIB that did not load is often why a rule's trap is unknown.
            Some(config) => Err(Mistakes([mistakes, config.mib_diagnostics].concat())),
            None => Err(Mistakes(mistakes)),
        }
    }

    fn read(
        mut root: Table,
        origin: &Origin,
        progress: &dyn Fn(usize, usize),
        mistakes: &mut Vec<Diagnostic>,
    ) -> Self {
        let (mut snmp, mut http) = (root.section("snmp"), root.section("http"));
        let site = Site::read(&mut root, &mut snmp, &mut http, &origin.flags);
        let mib::Loaded {
            catalog,
            diagnostics: mib_diagnostics,
        } = site.load_mibs(progress);

        let mut access = Access::read(&mut snmp);
        for name in &origin.flags.communities {
            access.add_community(name.clone());
        }
        let is_local = site
            .listen
            .iter()
            .all(|endpoint| endpoint.address.ip().is_loopback());
        if matches!(origin.source, ConfigSource::Defaults) && access.is_empty() && is_local {
            access.add_community(Secret::new("public"));
        }

        let mut devices = Devices::read(&mut root);
        devices.set_relays(snmp.optional("relays").unwrap_or_default());
        let (rules, unread_rule_files) = rule_files::read(&mut root, &catalog, mistakes);
        let targets = Target::read_all(&mut root, &catalog, &udp_addresses(&site.listen));
        let limits = Limits::read(root.section("limits"));
        let plan = Plan {
            alerts: alert_settings(&mut root, &limits),
            routes: targets.iter().map(|target| target.route.clone()).collect(),
            max_outbox: limits.outbox,
            public_url: http
                .node("public_url")
                .and_then(|node| node.check(site::public_url(&node))),
            target_failing_after: root
                .optional_period("target_failing_after")
                .unwrap_or(Plan::default().target_failing_after),
            expected: expected(&devices),
        };
        let token = http.node("token").and_then(|node| node.check(token(&node)));
        let keeps_community = targets.iter().any(|target| target.sink.needs_community());
        let knowledge = Knowledge {
            catalog,
            devices,
            rules,
            keeps_community,
        };
        let mut advice = advice::on_windows(&plan.alerts.windows, &knowledge);
        advice.extend(advice::on_rules(&knowledge.rules, &unread_rule_files));
        let cluster = root
            .node("cluster")
            .and_then(Node::table)
            .and_then(ClusterSettings::read);
        Self {
            site,
            access,
            knowledge,
            plan,
            targets,
            limits,
            token,
            cluster,
            mib_diagnostics,
            advice,
        }
    }

    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.knowledge.catalog
    }

    pub fn target(&self, name: &str) -> Option<&Target> {
        self.targets.iter().find(|target| target.route.name == name)
    }

    /// Tells the sinks of the daemon that they send for, which is bound to `endpoints`.
    pub fn attach(&self, engine: &LocalEngine, age: Duration, endpoints: &[Endpoint]) {
        let now = Instant::now();
        let host = Arc::new(Host {
            engine_id: engine.id.clone(),
            boots: engine.boots,
            started: now.checked_sub(age).unwrap_or(now),
            listen: udp_addresses(endpoints),
            catalog: self.catalog().clone(),
        });
        self.targets
            .iter()
            .for_each(|target| target.sink.attach(&host));
    }
}

fn token(node: &Node) -> Result<Secret, Problem> {
    let token = Some(Secret::from_node(node)?).filter(|token| !token.expose().trim().is_empty());
    token.ok_or_else(|| Problem::new("`token` is empty").hint("remove it, and one is made"))
}

fn udp_addresses(endpoints: &[Endpoint]) -> Vec<SocketAddr> {
    let udp = endpoints
        .iter()
        .filter(|endpoint| endpoint.transport == Transport::Udp);
    udp.map(|endpoint| endpoint.address).collect()
}

fn expected(devices: &Devices) -> Vec<(Trap, Duration)> {
    let empty_trap = |device: crate::rules::Device| Trap {
        device_name: device.name,
        labels: device.labels,
        ..Trap::from_device(device.address)
    };
    devices
        .expected()
        .map(|(device, every)| (empty_trap(device), every))
        .collect()
}

fn alert_settings(root: &mut Table, limits: &Limits) -> alerts::Settings {
    let default = alerts::Settings::default();
    let is_sound = |changes: &usize| matches!(changes, 0 | 3..=1000);
    let flap_changes = root.optional_if("flap_changes", "from 3 to 1000, or 0 for never", is_sound);
    let flap_changes = flap_changes.map(|changes| if changes == 0 { usize::MAX } else { changes });
    alerts::Settings {
        dedup_window: root
            .optional("dedup_window")
            .unwrap_or(default.dedup_window),
        renotify: root.optional("renotify").unwrap_or(default.renotify),
        remind_every: root.optional_period("remind_every"),
        flap_changes: flap_changes.unwrap_or(default.flap_changes),
        flap_window: root
            .optional_period("flap_window")
            .unwrap_or(default.flap_window),
        max_open: limits.alerts,
        max_open_per_device: limits.alerts_per_device,
        windows: root
            .sections("silence")
            .into_iter()
            .filter_map(Window::read)
            .collect(),
    }
}

/// Where the console and the API listen, if the config does not say.
pub const DEFAULT_HTTP: SocketAddr =
    SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 9162);
