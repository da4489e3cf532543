//! One task for each `feed = "events"` target, following history from its cursor.

use std::{collections::HashMap, time::Duration};

use tokio::sync::watch;

use super::{Handle, Task};
use crate::{
    config::Target,
    internal_alerts::InternalAlert,
    model::{Event, Id, Text, one_line},
    outbox::Failure,
    store::Tail,
};

const AFTER_READ_ERROR: Duration = Duration::from_secs(1);

/// They end when this is dropped.
pub struct Feeds {
    stopping: watch::Sender<bool>,
    supervisor: Task,
}

impl Feeds {
    pub fn start(handle: Handle) -> Self {
        let (stopping, stop) = watch::channel(false);
        Self {
            stopping,
            supervisor: Task::spawn(supervise(handle, stop)),
        }
    }

    /// Returns when each feed has caught up, or is failing.
    pub async fn finish(self) {
        self.stopping.send_replace(true);
        self.supervisor.join().await;
    }
}

/// Starts and ends the tasks as the config changes.
async fn supervise(handle: Handle, mut stop: watch::Receiver<bool>) {
    let mut configs = handle.config.subscribe();
    let mut tasks = HashMap::<Text, Task>::new();
    loop {
        let config = configs.borrow_and_update().clone();
        let names = || {
            config
                .targets
                .iter()
                .filter(|target| target.route.feed)
                .map(|target| &target.route.name)
        };
        tasks.retain(|name, _| names().any(|wanted| wanted == name));
        for name in names() {
            let feed = Feed {
                handle: handle.clone(),
                name: name.clone(),
                stop: stop.clone(),
                failures: 0,
            };
            tasks
                .entry(name.clone())
                .or_insert_with(|| Task::spawn(feed.run()));
        }
        tokio::select! {
            _ = configs.changed() => {}
            _ = stop.changed() => break,
        }
    }
    for task in tasks.into_values() {
        task.join().await;
    }
}

struct Feed {
    handle: Handle,
    name: Text,
    stop: watch::Receiver<bool>,
    failures: u32,
}

impl Feed {
    /// Each `None` is a reason to end.
    async fn run(mut self) -> Option<()> {
        let name = self.name.clone();
        let cursor = self
            .handle
            .core
            .ask(move |engine, _| engine.cursor(&name))
            .await
            .ok()??;
        let mut tail = self.handle.history.tail(cursor);
        let mut committed = self.handle.history.committed();
        loop {
            let (is_stopping, position) = (*self.stop.borrow(), *committed.borrow_and_update());
            let events = match tokio::task::block_in_place(|| tail.read(position)) {
                Ok(events) => events,
                Err(error) => {
                    tracing::warn!("feed {} cannot read history: {error}", self.name);
                    self.pause(AFTER_READ_ERROR).await?;
                    continue;
                }
            };
            self.note_overrun(&mut tail);
            match events.last().map(|event| event.id) {
                Some(last) => self.deliver(events, last).await?,
                None if is_stopping => return None,
                None => tokio::select! {
                    changed = committed.changed() => changed.ok()?,
                    _ = self.stop.changed() => {}
                },
            }
        }
    }

    fn note_overrun(&self, tail: &mut Tail) {
        if tail.take_overrun() {
            let target = self.name.clone();
            tracing::error!(
                "feed {target} fell so far behind that history dropped events it had not taken"
            );
            self.handle.core.tell(|engine, now| {
                engine.report_internal_alert(now, InternalAlert::FeedOverrun { target })
            });
        }
    }

    fn target(&self) -> Option<Target> {
        self.handle.config().target(&self.name).cloned()
    }

    async fn deliver(&mut self, mut events: Vec<Event>, last: Id) -> Option<()> {
        let route = self.target()?.route;
        // Trapline's own alerts are no traps, and would upset a count of them.
        events.retain(|event| event.source.is_some() && route.declines(&event.reading).is_none());
        for batch in events.chunks(route.pace.batch) {
            self.send(batch).await?;
        }
        if events.last().is_none_or(|event| event.id != last) {
            self.report(0, Some(last), Ok(()));
        }
        Some(())
    }

    /// Tries until the target has taken the events or refused them for good. History keeps those.
    async fn send(&mut self, events: &[Event]) -> Option<()> {
        loop {
            let target = self.target()?;
            let result = target.finish(target.sink.feed(events)).await;
            if let (Err(failure), 0) = (&result, self.failures) {
                tracing::warn!("feed {} failed: {}", self.name, one_line(failure.cause()));
            }
            self.failures = if result.is_ok() {
                0
            } else {
                self.failures.saturating_add(1)
            };
            let retry = result
                .as_ref()
                .err()
                .filter(|failure| !matches!(failure, Failure::Refused { .. }));
            let wait = retry
                .map(|failure| failure.retry_after(self.failures, self.handle.clock.now().tick));
            self.report(
                events.len(),
                events
                    .last()
                    .filter(|_| wait.is_none())
                    .map(|event| event.id),
                result,
            );
            match wait {
                Some(wait) => self.pause(wait).await?,
                None => return Some(()),
            }
        }
    }

    fn report(&self, events: usize, reached: Option<Id>, result: Result<(), Failure>) {
        let name = self.name.clone();
        self.handle
            .core
            .tell(move |engine, now| engine.report_feed(now, &name, events, reached, &result));
    }

    /// None if the daemon stops meanwhile.
    async fn pause(&mut self, wait: Duration) -> Option<()> {
        tokio::time::timeout(wait, self.stop.wait_for(|stop| *stop))
            .await
            .is_err()
            .then_some(())
    }
}
