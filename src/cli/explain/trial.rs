//! Plays datagrams through the real decoder, rules and engine, with no socket and no disk.

use std::{net::SocketAddr, sync::Arc};

use super::report::{Refusal, Report, TargetReport};
use crate::{
    alerts::Arrival,
    config::Config,
    engine::Engine,
    model::{Event, Ids, Moment, Outcome, Tick, Time},
    outbox::Route,
    records::{Disposition, Mark, Record},
    snmp::{self, Inspected, Received},
};

pub struct Trial<'c> {
    config: &'c Config,
    /// Made at the first datagram, whose time it starts from.
    engine: Option<Engine>,
}

impl<'c> Trial<'c> {
    pub fn new(config: &'c Config) -> Self {
        Self {
            config,
            engine: None,
        }
    }

    pub fn hear(&mut self, time: Time, source: SocketAddr, datagram: &[u8]) -> Report {
        let source = SocketAddr::new(source.ip().to_canonical(), source.port());
        let mut scratch = Vec::new();
        let Inspected { received, refusal } =
            snmp::inspect(&self.config.access, source.ip(), datagram, &mut scratch);
        let mut report = Report::new(source);
        report.rejection = refusal.map(Refusal::from);
        match received {
            Received::Probe { .. } => report.probe = true,
            Received::Rejected { rejection, .. } => report.rejection = Some(rejection.into()),
            Received::Notification(notification) => {
                let reading = Arc::new(self.config.knowledge.read(source.ip(), &notification));
                let origin = self.config.knowledge.rules.origin(&reading.trap);
                report.rule = reading.verdict.rule.clone();
                report.rule_source = origin.map(|(file, line)| format!("{file}:{line}"));
                self.route(
                    time,
                    Arrival {
                        source: Some(source),
                        uptime: notification.uptime,
                        reading,
                    },
                    &mut report,
                );
            }
        }
        report
    }

    fn route(&mut self, time: Time, arrival: Arrival, report: &mut Report) {
        let now = Moment {
            time,
            tick: Tick(time.millis()),
        };
        let plan = &self.config.plan;
        let engine = self
            .engine
            .get_or_insert_with(|| Engine::new(now, plan.clone(), Ids::default(), []));
        for dispatch in engine.advance(now) {
            engine.report_send(now, &dispatch.ticket, &Ok(()));
        }
        engine.take_records(now);
        engine.receive(now, arrival, None);
        let mut marks = Vec::new();
        for record in engine.take_records(now) {
            match record {
                Record::Mark(mark) => marks.push(*mark),
                Record::Event(logged) if logged.event.source.is_some() => {
                    report.event = Some(logged.event)
                }
                _ => {}
            }
        }
        if let Some(event) = &report.event {
            report.targets = plan
                .routes
                .iter()
                .map(|route| decision(route, event, &marks))
                .collect();
        }
    }
}

fn decision(route: &Route, event: &Event, marks: &[Mark]) -> TargetReport {
    let marked = marks
        .iter()
        .find(|mark| mark.event == event.id && mark.target == route.name);
    let disposition = match route.feed {
        true => Some(
            route
                .declines(&event.reading)
                .unwrap_or(Disposition::Pending),
        ),
        false => marked.map(|mark| mark.disposition),
    };
    let classes = |set: crate::model::Classes| set.names().collect::<Vec<_>>().join(", ");
    let filter = format!(
        "log_filter {} ({})",
        route.log_filter.mask(),
        classes(route.log_filter)
    );
    let why = match (disposition, event.outcome) {
        (Some(Disposition::Pending), _) if route.feed => {
            format!("it is an events feed, and its {filter} takes this")
        }
        (Some(Disposition::Pending), Outcome::Cleared) => {
            "it was told of the alert that this ends".into()
        }
        (Some(Disposition::Pending), _) => format!("its {filter} shares a class with the event"),
        (Some(Disposition::Masked), _) => {
            format!(
                "masked: its {filter} has none of the event's classes ({})",
                classes(event.verdict().classes)
            )
        }
        (Some(Disposition::NotMatched), _) => {
            format!(
                "not matched: its {}",
                route.when.mismatch(event.trap()).unwrap_or_default()
            )
        }
        (Some(Disposition::NotTold), _) => "it was not told of the alert that this ends".into(),
        (Some(Disposition::Held), _) => "the rule's `hold` keeps it back".into(),
        (Some(Disposition::Silenced), _) => "a silence mutes it".into(),
        (Some(Disposition::Flapping), _) => "the alert is flapping".into(),
        (Some(other), _) => other.to_string(),
        (None, Outcome::Ignored) => {
            "no alert is open; a clear goes to the targets that were told of its alert".into()
        }
        (None, Outcome::Dropped) => "the rule drops it".into(),
        (None, _) => "it is a duplicate".into(),
    };
    let gets = disposition == Some(Disposition::Pending);
    TargetReport {
        name: route.name.clone(),
        kind: route.kind.clone(),
        gets,
        why,
    }
}
