//! What `explain` says of one datagram, as JSON and for a person.

use std::{fmt, net::SocketAddr};

use serde::Serialize;

use crate::{
    model::{Event, Text, clip, one_line},
    snmp::{RejectReason, Rejection},
};

const LONGEST_VALUE: usize = 300;

#[derive(Serialize)]
pub struct Report {
    /// Its number in a capture.
    pub packet: Option<u64>,
    pub source: SocketAddr,
    /// It is a round of SNMPv3 discovery.
    pub probe: bool,
    /// Why the daemon would reject it. The rest says what would happen if it did not.
    pub rejection: Option<Refusal>,
    pub event: Option<Event>,
    pub rule: Option<Text>,
    pub rule_source: Option<String>,
    pub targets: Vec<TargetReport>,
}

#[derive(Serialize)]
pub struct Refusal {
    reason: RejectReason,
    detail: String,
}

impl From<Rejection> for Refusal {
    fn from(Rejection { reason, detail }: Rejection) -> Self {
        Self { reason, detail }
    }
}

#[derive(Serialize)]
pub struct TargetReport {
    pub name: Text,
    #[serde(rename = "type")]
    pub kind: Text,
    pub gets: bool,
    pub why: String,
}

impl Report {
    pub fn new(source: SocketAddr) -> Self {
        let (packet, probe, rejection, event, rule, rule_source, targets) = Default::default();
        Self {
            packet,
            source,
            probe,
            rejection,
            event,
            rule,
            rule_source,
            targets,
        }
    }

    /// Whether it was meant as a trap or an inform, as far as can be told.
    pub fn is_notification(&self) -> bool {
        use RejectReason::{DecryptionFailed, SecurityLevel, WrongDigest};
        let is_for_a_user = |refusal: &Refusal| {
            matches!(
                refusal.reason,
                WrongDigest | DecryptionFailed | SecurityLevel
            )
        };
        self.event.is_some() || self.rejection.as_ref().is_some_and(is_for_a_user)
    }

    fn rows(&self) -> Vec<(&'static str, String)> {
        let mut rows = Vec::new();
        rows.extend(
            self.packet
                .map(|number| ("Packet", format!("{number}, from {}", self.source))),
        );
        rows.extend(self.probe.then(|| {
            (
                "Probe",
                "SNMPv3 discovery, which is answered and is no event".into(),
            )
        }));
        rows.extend(
            self.rejection
                .iter()
                .map(|Refusal { reason, detail }| ("Rejected", format!("{reason}: {detail}"))),
        );
        let Some(event) = &self.event else {
            return rows;
        };
        let (trap, verdict) = (event.trap(), event.verdict());
        let oid = trap
            .oid
            .as_ref()
            .map_or("no trap OID".into(), ToString::to_string);
        let named = trap
            .module
            .as_ref()
            .zip(trap.name.as_ref())
            .map(|(module, name)| format!("{module}::{name} ({oid})"));
        rows.push((
            "Trap",
            named.unwrap_or(format!("{oid}, which no MIB names")),
        ));
        let name = trap
            .device_name
            .as_ref()
            .map(|name| format!(" ({name})"))
            .unwrap_or_default();
        rows.push(("Device", format!("{}{name}", trap.device)));
        for varbind in &trap.varbinds {
            let object = varbind.instance();
            rows.push((
                "Varbinds",
                format!(
                    "{object} = {} ({})",
                    clip(&varbind.text, LONGEST_VALUE),
                    varbind.kind
                ),
            ));
        }
        rows.extend((!trap.quirks.is_empty()).then(|| ("Quirks", trap.quirks.join(", "))));
        let rule = self
            .rule
            .as_ref()
            .zip(self.rule_source.as_ref())
            .map(|(rule, source)| format!("{rule} ({source})"));
        rows.push((
            "Rule",
            rule.unwrap_or("none matches, so it is a notice".into()),
        ));
        rows.push((
            "Action",
            format!("{}, under the key {}", verdict.action, verdict.key),
        ));
        let classes = verdict.classes.names().collect::<Vec<_>>().join(", ");
        rows.push((
            "Severity",
            format!("{} (classes: {classes})", verdict.severity),
        ));
        rows.push(("Summary", verdict.summary.to_string()));
        rows.push(("Outcome", event.outcome.to_string()));
        let width = self
            .targets
            .iter()
            .map(|target| target.name.chars().count())
            .max()
            .unwrap_or(0);
        for TargetReport {
            name, gets, why, ..
        } in &self.targets
        {
            rows.push((
                "Targets",
                format!(
                    "{name:width$}  {}  {why}",
                    if *gets { "yes" } else { "no " }
                ),
            ));
        }
        rows.extend(
            self.targets
                .is_empty()
                .then(|| ("Targets", "none are configured".into())),
        );
        rows
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut above = "";
        for (label, text) in self.rows() {
            let shown = if std::mem::replace(&mut above, label) == label {
                ""
            } else {
                label
            };
            writeln!(f, "{shown:9} {}", one_line(&text))?;
        }
        Ok(())
    }
}
