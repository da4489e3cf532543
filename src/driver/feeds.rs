//! One task for each `feed = "events"` target, which follows history from the feed's cursor.

use std::{collections::HashMap, time::Duration};

use tokio::{sync::watch, task::block_in_place, time::timeout};

use super::{Core, LiveConfig, SteadyClock, Task};
use crate::{
    config::Target,
    internal_alerts::InternalAlert,
    model::{Event, Id, Text, one_line},
    outbox::Failure,
    records::CursorOwner,
    store::History,
};

const AFTER_READ_ERROR: Duration = Duration::from_secs(1);

/// What the feeds work with.
#[derive(Clone)]
pub struct FeedContext {
    /// The core that keeps their cursors.
    pub core: Core,
    pub history: History,
    pub config: LiveConfig,
    pub clock: SteadyClock,
}

/// The running feeds. They end when this is dropped.
pub struct Feeds {
    stopping: watch::Sender<bool>,
    supervisor: Task,
}

impl Feeds {
    pub fn start(context: FeedContext) -> Self {
        let (stopping, stop) = watch::channel(false);
        Self {
            stopping,
            supervisor: Task::spawn(supervise(context, stop)),
        }
    }

    /// Returns when each feed has caught up, or is failing.
    pub async fn finish(self) {
        self.stopping.send_replace(true);
        self.supervisor.join().await;
    }
}

/// Starts and ends the tasks as the config changes.
async fn supervise(context: FeedContext, mut stop: watch::Receiver<bool>) {
    let mut configs = context.config.subscribe();
    let mut tasks = HashMap::<Text, Task>::new();
    loop {
        let config = configs.borrow_and_update().clone();
        let feeds = config.targets.iter().filter(|target| target.route.feed);
        let names: Vec<_> = feeds.map(|target| &target.route.name).collect();

        tasks.retain(|name, _| names.contains(&name));
        for name in names {
            if !tasks.contains_key(name) {
                let feed = FeedTask {
                    context: context.clone(),
                    name: name.clone(),
                    stop: stop.clone(),
                    failures: 0,
                };
                tasks.insert(name.clone(), Task::spawn(feed.run()));
            }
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

/// The daemon is stopping, or the feed has left the config.
struct FeedEnded;

struct FeedTask {
    context: FeedContext,
    name: Text,
    stop: watch::Receiver<bool>,
    /// How many sends in a row have failed.
    failures: u32,
}

impl FeedTask {
    async fn run(mut self) -> Result<(), FeedEnded> {
        let owner = CursorOwner::Feed(self.name.clone());
        let cursor = self
            .context
            .core
            .ask(move |engine, _| engine.cursor(&owner))
            .await;
        let Ok(Some(cursor)) = cursor else {
            return Err(FeedEnded);
        };

        let mut tail = self.context.history.tail(cursor);
        let mut committed = self.context.history.committed();
        loop {
            // The stop is read first, so that the last pass sees all that was committed before it.
            let is_stopping = *self.stop.borrow();
            let position = *committed.borrow_and_update();
            let events = match block_in_place(|| tail.read(position)) {
                Ok(events) => events,
                Err(error) => {
                    tracing::warn!("feed {} cannot read history: {error}", self.name);
                    self.pause(AFTER_READ_ERROR).await?;
                    continue;
                }
            };
            if tail.take_overrun() {
                self.report_overrun();
            }

            match events.last().map(|event| event.id) {
                Some(last) => self.deliver(events, last).await?,
                None if is_stopping => return Ok(()),
                None => tokio::select! {
                    changed = committed.changed() => changed.map_err(|_| FeedEnded)?,
                    _ = self.stop.changed() => {}
                },
            }
        }
    }

    /// Sends the events that the feed wants, and moves its cursor to `last`.
    async fn deliver(&mut self, mut events: Vec<Event>, last: Id) -> Result<(), FeedEnded> {
        let route = self.target()?.route;
        // Internal alerts are left out, since they would upset a count of traps.
        events.retain(|event| event.source.is_some() && route.declines(&event.reading).is_none());

        for batch in events.chunks(route.pace.batch) {
            self.send(batch).await?;
        }

        // The cursor also passes any unwanted events at the end.
        if events.last().is_none_or(|event| event.id != last) {
            self.move_cursor(last);
        }
        Ok(())
    }

    /// Tries until the target has taken the events or refused them for good.
    ///
    /// Refused events make no dead letters, since history still has them.
    async fn send(&mut self, events: &[Event]) -> Result<(), FeedEnded> {
        loop {
            let target = self.target()?;
            let result = target.finish(target.sink.feed(events)).await;
            self.count_failures(&result);

            match &result {
                Ok(()) | Err(Failure::Refused { .. }) => {
                    let reached = events.last().map(|event| event.id);
                    self.report_send(events.len(), reached, result);
                    return Ok(());
                }
                Err(failure) => {
                    let wait = failure.retry_after(self.failures, self.context.clock.now().tick);
                    self.report_send(events.len(), None, result);
                    self.pause(wait).await?;
                }
            }
        }
    }

    fn count_failures(&mut self, result: &Result<(), Failure>) {
        match result {
            Ok(()) => self.failures = 0,
            Err(failure) => {
                if self.failures == 0 {
                    tracing::warn!("feed {} failed: {}", self.name, one_line(failure.cause()));
                }
                self.failures = self.failures.saturating_add(1);
            }
        }
    }

    /// Gives the core the result and the new cursor in one call, since a send may be of one trap.
    fn report_send(&self, events: usize, reached: Option<Id>, result: Result<(), Failure>) {
        let name = self.name.clone();
        self.context.core.tell(move |engine, now| {
            engine.report_feed(now, &name, events, &result);
            if let Some(event) = reached {
                engine.move_cursor(CursorOwner::Feed(name), event);
            }
        });
    }

    fn move_cursor(&self, event: Id) {
        let owner = CursorOwner::Feed(self.name.clone());
        self.context
            .core
            .tell(move |engine, _| engine.move_cursor(owner, event));
    }

    fn report_overrun(&self) {
        let target = self.name.clone();
        tracing::error!(
            "feed {target} fell so far behind that history dropped events it had not taken"
        );
        self.context
            .core
            .report(InternalAlert::FeedOverrun { target });
    }

    /// The target as the latest config has it.
    fn target(&self) -> Result<Target, FeedEnded> {
        let config = self.context.config.get();
        config.target(&self.name).cloned().ok_or(FeedEnded)
    }

    /// Waits, unless the daemon stops meanwhile.
    async fn pause(&mut self, wait: Duration) -> Result<(), FeedEnded> {
        match timeout(wait, self.stop.wait_for(|stop| *stop)).await {
            Ok(_) => Err(FeedEnded),
            Err(_elapsed) => Ok(()),
        }
    }
}
