//! The open alerts.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{Json, extract::State, http::StatusCode};
use serde::{Deserialize, Serialize};

use super::{
    Error, Reply,
    filter::Filter,
    operate,
    page::{Listed, Page, Paging},
    params::{self, Params, Subject},
};
use crate::{
    alerts::{Alert, AlertTable, Phase},
    daemon::Handle,
    driver::CoreError,
    engine::{Engine, Operation, Refusal},
    model::{AlertView, Event, Id, Labels, Moment, Reading, Severity, Text, Time, keywords},
};

/// The longest that one look at the alerts keeps the core from its traps.
const LOOK_TIME: Duration = Duration::from_millis(2);
/// A search that has found too little by then returns what it has, and where to go on.
const SEARCH_TIME: Duration = Duration::from_secs(2);

keywords! {
    pub enum AlertState {
        Firing = "firing",
        Held = "held",
        Flapping = "flapping",
    }
}

#[derive(Serialize, Deserialize)]
pub struct AlertItem {
    #[serde(flatten)]
    pub view: AlertView,
    pub severity: Severity,
    pub device_name: Option<Text>,
    pub labels: Arc<Labels>,
    pub state: AlertState,
    pub acknowledged: Option<Time>,
    pub silenced: bool,
    pub told: Vec<Text>,
    pub event: Event,
}

impl AlertState {
    fn of(alert: &Alert) -> Self {
        match alert.phase {
            Phase::Open => Self::Firing,
            Phase::Held { .. } => Self::Held,
            Phase::Flapping { .. } => Self::Flapping,
        }
    }
}

impl AlertItem {
    fn of(alert: &Alert, table: &AlertTable, now: Moment) -> Self {
        let trap = alert.raise.trap();
        Self {
            view: alert.view(),
            severity: alert.severity(),
            device_name: trap.device_name.clone(),
            labels: trap.labels.clone(),
            state: AlertState::of(alert),
            acknowledged: alert.acknowledged,
            silenced: table.is_silenced(now, &alert.raise.reading),
            told: alert.told.iter().map(|told| told.target.clone()).collect(),
            event: alert.latest_event().clone(),
        }
    }
}

impl Listed for AlertItem {
    fn id(&self) -> Id {
        self.view.id
    }

    fn reading(&self) -> Option<&Reading> {
        Some(&self.event.reading)
    }
}

struct Search {
    filter: Filter,
    states: Vec<AlertState>,
    acknowledged: Option<bool>,
    silenced: Option<bool>,
    limit: usize,
    found: Vec<AlertItem>,
}

impl Search {
    /// Says whether to go on.
    fn consider(&mut self, alert: &Alert, table: &AlertTable, now: Moment) -> bool {
        let reading = &alert.raise.reading;
        if (self.states.is_empty() || self.states.contains(&AlertState::of(alert)))
            && self
                .acknowledged
                .is_none_or(|wanted| wanted == alert.acknowledged.is_some())
            && self.filter.matches(reading)
            && self
                .silenced
                .is_none_or(|wanted| wanted == table.is_silenced(now, reading))
        {
            self.found.push(AlertItem::of(alert, table, now));
        }
        self.found.len() <= self.limit
    }
}

/// Shows `visit` the alerts below `before`, newest first, for as long as it says to go on and there
/// is `patience`. The core takes traps in between. Gives back `state`, and the id below which
/// patience ran out.
async fn walk<S: Send + 'static>(
    daemon: &Handle,
    mut before: Id,
    patience: Duration,
    mut state: S,
    visit: fn(&mut S, &Alert, &AlertTable, Moment) -> bool,
) -> Result<(S, Option<Id>), CoreError> {
    let started = Instant::now();
    loop {
        let look = move |engine: &Engine, now| {
            let (table, began) = (engine.alerts(), Instant::now());
            let visited = table
                .open()
                .before(before)
                .take_while(|alert| visit(&mut state, alert, table, now));
            let rest = visited
                .map(|alert| alert.id)
                .find(|_| began.elapsed() > LOOK_TIME);
            (state, rest)
        };
        match daemon.core.ask(look).await? {
            (kept, Some(rest)) if started.elapsed() < patience => (state, before) = (kept, rest),
            ended => return Ok(ended),
        }
    }
}

pub async fn list(State(daemon): State<Handle>, mut params: Params) -> Reply<Page<AlertItem>> {
    let paging = Paging::read(&mut params)?;
    let search = Search {
        filter: Filter::read(&mut params)?,
        states: params.keywords("state")?,
        acknowledged: params.one("acknowledged", params::boolean)?,
        silenced: params.one("silenced", params::boolean)?,
        limit: paging.limit,
        found: Vec::new(),
    };
    params.finish()?;
    let (search, rest) = walk(
        &daemon,
        paging.before,
        SEARCH_TIME,
        search,
        Search::consider,
    )
    .await?;
    Ok(Json(paging.cut(search.found, rest)))
}

pub(super) async fn find(daemon: &Handle, id: Id) -> Result<AlertItem, Error> {
    let find = move |engine: &Engine, now| {
        let table = engine.alerts();
        table
            .open()
            .get(id)
            .map(|alert| AlertItem::of(alert, table, now))
    };
    Ok(daemon.core.ask(find).await?.ok_or(Refusal::NoSuchAlert)?)
}

pub async fn show(State(daemon): State<Handle>, Subject(id): Subject) -> Reply<AlertItem> {
    find(&daemon, id).await.map(Json)
}

pub async fn acknowledge(
    State(daemon): State<Handle>,
    Subject(id): Subject,
) -> Result<StatusCode, Error> {
    operate(&daemon, Operation::Acknowledge(id)).await
}

pub async fn resolve(
    State(daemon): State<Handle>,
    Subject(id): Subject,
) -> Result<StatusCode, Error> {
    operate(&daemon, Operation::Resolve(id)).await
}
