//! The alerts that Trapline raises with no trap: about itself, and about devices gone quiet.

use std::{net::IpAddr, sync::Arc, time::Duration};

use foldhash::HashMap;

use crate::{
    alerts::Arrival,
    model::{
        Action, Classes, Handling, Reading, Severity, Text, Tick, Trap, Verdict, spell_duration,
    },
};

/// Losses have no moment of repair. Their alert ends when there has been none for this long.
const LOSS_EXPIRES: Duration = Duration::from_secs(10 * 60);
const TARGET_FAILING: &str = "trapline/target-failing/";
pub(super) const DEVICE_SILENT: &str = "trapline/device-silent";

#[derive(Clone, Debug)]
pub enum Trouble {
    TargetFailing { target: Text, span: Duration, error: Text },
    TargetRecovered { target: Text },
    Shed { count: u64 },
    KernelDropped { count: u64 },
    TooManyAlerts { device: String },
    DiskFailing { error: String },
    DiskRecovered,
    StateRebuilt { cause: String },
    FeedOverrun { target: Text },
    CutOff { node: Text, error: String },
    Rejoined { node: Text },
}

impl Trouble {
    pub(super) fn target_key(target: &str) -> Text {
        format!("{TARGET_FAILING}{target}").into()
    }

    /// The target of which an alert with this key says that it is failing.
    pub(super) fn failing_target(key: &str) -> Option<&str> {
        key.strip_prefix(TARGET_FAILING)
    }

    /// A target is not told of its own failing.
    pub(super) fn is_about_target(reading: &Reading, target: &str) -> bool {
        reading.trap.device == Trap::SELF
            && Self::failing_target(&reading.verdict.key) == Some(target)
    }

    pub(super) fn arrival(self) -> Arrival {
        use Action::{Clear, Raise};
        let own = |name: &str| Text::from(format!("trapline/{name}"));
        let lasting = matches!(
            self,
            Self::TargetFailing { .. } | Self::DiskFailing { .. } | Self::CutOff { .. }
        );
        let (action, key, summary) = match self {
            Self::TargetFailing { target, span, error } => {
                let span = spell_duration(span);
                (
                    Raise,
                    Self::target_key(&target),
                    format!("Target {target} has been failing for {span}: {error}"),
                )
            }
            Self::TargetRecovered { target } => {
                (Clear, Self::target_key(&target), format!("Target {target} is no longer failing"))
            }
            Self::Shed { count } => {
                (Raise, own("shed"), format!("Traps are coming too fast: {count} were shed unread"))
            }
            Self::KernelDropped { count } => (
                Raise,
                own("kernel-drops"),
                format!("The kernel dropped {count} traps because the socket buffer was full"),
            ),
            Self::TooManyAlerts { device } => (
                Raise,
                own("too-many-alerts"),
                format!(
                    "Too many open alerts: new ones from {device} are sent as notices and will not clear"
                ),
            ),
            Self::DiskFailing { error } => (
                Raise,
                own("disk"),
                format!("Cannot write to the state folder, so informs may go unanswered: {error}"),
            ),
            Self::DiskRecovered => {
                (Clear, own("disk"), "The state folder can be written again".into())
            }
            Self::StateRebuilt { cause } => (
                Raise,
                own("state-rebuilt"),
                format!("The state database was set aside and rebuilt: {cause}"),
            ),
            Self::CutOff { node, error } => (
                Raise,
                own(&format!("cut-off/{node}")),
                format!(
                    "Node {node} cannot reach its cluster's NATS, and keeps its traps on disk: {error}"
                ),
            ),
            Self::Rejoined { node } => (
                Clear,
                own(&format!("cut-off/{node}")),
                format!("Node {node} has rejoined its cluster"),
            ),
            Self::FeedOverrun { target } => (
                Raise,
                own(&format!("feed-overrun/{target}")),
                format!(
                    "Feed {target} fell so far behind that history dropped events it had not taken"
                ),
            ),
        };
        let trap = Trap { device_name: Some("trapline".into()), ..Trap::from_device(Trap::SELF) };
        own_arrival(trap, action, key, summary, (!lasting).then_some(LOSS_EXPIRES))
    }
}

fn own_arrival(
    trap: Trap,
    action: Action,
    key: Text,
    summary: String,
    expires: Option<Duration>,
) -> Arrival {
    let severity = if action == Action::Raise { Severity::Critical } else { Severity::Info };
    let verdict = Verdict {
        rule: None,
        action,
        key,
        severity,
        classes: Classes::of(severity, false),
        summary: summary.into(),
        handling: Handling { expires, ..Handling::default() },
    };
    Arrival { source: None, uptime: None, reading: Arc::new(Reading { trap, verdict }) }
}

struct Watched {
    /// An empty trap from it, with its name and labels.
    trap: Trap,
    every: Duration,
    /// None once it has been reported silent.
    heard: Option<Tick>,
}

/// The devices with `expect_every`.
#[derive(Default)]
pub(super) struct Watch {
    devices: HashMap<IpAddr, Watched>,
    /// No device is due before this. Hearing one only puts it off, so this needs no upkeep.
    due: Option<Tick>,
}

impl Watch {
    /// A device's wait starts when Trapline does, since Trapline's own downtime is not its fault.
    pub fn configure(
        &mut self,
        now: Tick,
        expected: Vec<(Trap, Duration)>,
        is_silent: impl Fn(IpAddr) -> bool,
    ) {
        let watched = |(trap, every): (Trap, Duration)| {
            let known = self.devices.get(&trap.device).and_then(|known| known.heard);
            let heard = (!is_silent(trap.device)).then(|| known.unwrap_or(now));
            (trap.device, Watched { trap, every, heard })
        };
        self.devices = expected.into_iter().map(watched).collect();
        self.due = self.earliest();
    }

    pub fn watches(&self, device: IpAddr) -> bool {
        self.devices.contains_key(&device)
    }

    /// The clear, if the device had been reported silent.
    pub fn hear(&mut self, now: Tick, device: IpAddr) -> Option<Arrival> {
        let watched = self.devices.get_mut(&device)?;
        if watched.heard.replace(now).is_some() {
            return None;
        }
        let next = now + watched.every;
        self.due = Some(self.due.map_or(next, |due| due.min(next)));
        let summary = "The device is heard from again".into();
        Some(own_arrival(watched.trap.clone(), Action::Clear, DEVICE_SILENT.into(), summary, None))
    }

    pub fn next_deadline(&self) -> Option<Tick> {
        self.due
    }

    /// A raise for each device that has now been silent too long.
    pub fn advance(&mut self, now: Tick) -> Vec<Arrival> {
        if self.due.is_none_or(|due| now < due) {
            return Vec::new();
        }
        let raise = |watched: &mut Watched| {
            watched.heard.take_if(|heard| *heard + watched.every <= now)?;
            let summary =
                format!("Nothing heard from the device for {}", spell_duration(watched.every));
            Some(own_arrival(
                watched.trap.clone(),
                Action::Raise,
                DEVICE_SILENT.into(),
                summary,
                None,
            ))
        };
        let raises = self.devices.values_mut().filter_map(raise).collect();
        self.due = self.earliest();
        raises
    }

    fn earliest(&self) -> Option<Tick> {
        self.devices.values().filter_map(|watched| Some(watched.heard? + watched.every)).min()
    }
}
