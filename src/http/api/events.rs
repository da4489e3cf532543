//! History: searched, and followed by long polling.

use std::{io, sync::Arc, time::Duration};

use axum::{Json, extract::State, http::StatusCode};
use serde::{Deserialize, Serialize};
use tokio::{
    sync::Semaphore,
    time::{Instant, sleep_until, timeout, timeout_at},
};

use super::{
    Error, Reply,
    filter::Filter,
    page::{Listed, Page, Paging},
    params::{self, Params, Subject},
    trail::{self, LastErrors, TrailStep},
};
use crate::{
    daemon::Handle,
    model::{Event, Id, Outcome, Reading, Time},
    source::parse_duration,
    store::{History, HistoryPage, HistoryQuery, TrailSearch},
};

/// Each search can keep a core busy, and receiving needs the rest.
const SEARCHES_AT_ONCE: usize = 2;
const LONGEST_QUEUEING: Duration = Duration::from_secs(20);
/// Well under the limit on connections, so that followers leave room for other requests.
const MAX_FOLLOWERS: usize = 48;
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// While events come that it does not want, a follower looks again this often at most.
const FOLLOW_INTERVAL: Duration = Duration::from_millis(200);
/// And it rests so many times as long as it has looked.
const REST_PER_LOOK: u32 = 10;

#[derive(Serialize, Deserialize)]
pub struct EventItem {
    #[serde(flatten)]
    pub event: Event,
    pub alert: Option<Id>,
    pub trail: Vec<TrailStep>,
}

impl Listed for EventItem {
    fn id(&self) -> Id {
        self.event.id
    }

    fn reading(&self) -> Option<&Reading> {
        Some(&self.event.reading)
    }
}

#[derive(Serialize)]
pub struct Events {
    #[serde(flatten)]
    page: Page<EventItem>,
    latest: Id,
}

pub struct Searcher {
    daemon: Handle,
    searches: Arc<Semaphore>,
    followers: Semaphore,
}

#[derive(Clone)]
struct Search {
    filter: Arc<Filter>,
    outcomes: Vec<Outcome>,
    alert: Option<Id>,
    since: Option<Time>,
    until: Option<Time>,
    after: Id,
    paging: Paging,
}

impl Search {
    fn read(params: &mut Params, now: Time) -> Result<Self, Error> {
        Ok(Self {
            filter: Arc::new(Filter::read(params)?),
            outcomes: params.keywords("outcome")?,
            alert: params.one("alert", params::id)?,
            since: params.one("since", |text| params::past_time(text, now))?,
            until: params.one("until", |text| params::past_time(text, now))?,
            after: params.one("after", params::id)?.unwrap_or_default(),
            paging: Paging::read(params)?,
        })
    }

    fn run(self, history: &History) -> io::Result<HistoryPage> {
        let wanted: &dyn Fn(&Reading) -> bool = &|reading| self.filter.matches(reading);
        // An alert is given its id straight after the event that raised it.
        let raise = Id(self.alert.map_or(0, |alert| alert.0.saturating_sub(1)));
        let query = HistoryQuery {
            ids: raise.max(Id(self.after.0.saturating_add(1)))..self.paging.before,
            since: self.since,
            until: self.until,
            outcomes: &self.outcomes,
            wanted: (!self.filter.is_empty()).then_some(wanted),
            limit: self.paging.limit,
        };
        history.search_under(self.alert, &query)
    }
}

impl Searcher {
    pub fn new(daemon: Handle) -> Self {
        let searches = Arc::new(Semaphore::new(SEARCHES_AT_ONCE));
        Self {
            daemon,
            searches,
            followers: Semaphore::new(MAX_FOLLOWERS),
        }
    }

    async fn read(
        &self,
        work: impl FnOnce(&History) -> io::Result<HistoryPage> + Send + 'static,
    ) -> Result<HistoryPage, Error> {
        let turn = timeout(LONGEST_QUEUEING, self.searches.clone().acquire_owned()).await;
        let turn =
            turn.map_err(|_| Error::unavailable("too many searches are running; try again"))?;
        let history = self.daemon.history.clone();
        // The turn goes with the work, which carries on if the client hangs up.
        let read = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            work(&history)
        });
        read.await
            .unwrap_or_else(|error| Err(error.into()))
            .map_err(|error| {
                Error::new(
                    StatusCode::INTERNAL_SERVER_ERROR,
                    format!("cannot read history: {error}"),
                )
            })
    }

    /// Searches until there is something to tell, or `wait` is over.
    async fn follow(&self, mut search: Search, wait: Duration) -> Result<HistoryPage, Error> {
        let crowded = |_| Error::unavailable("too many clients are following events; try again");
        let _place = (!wait.is_zero())
            .then(|| self.followers.try_acquire())
            .transpose()
            .map_err(crowded)?;
        let (ends, mut committed) = (Instant::now() + wait, self.daemon.history.committed());
        loop {
            committed.mark_unchanged();
            let (round, began) = (search.clone(), Instant::now());
            let mut page = self.read(|history| round.run(history)).await?;
            search.after = search.after.max(page.latest);
            page.latest = search.after;
            if !page.events.is_empty() || page.next.is_some() || ends <= Instant::now() {
                return Ok(page);
            }
            let rested = began + FOLLOW_INTERVAL.max(began.elapsed() * REST_PER_LOOK);
            if !matches!(timeout_at(ends, committed.changed()).await, Ok(Ok(()))) {
                return Ok(page);
            }
            sleep_until(rested.min(ends)).await;
        }
    }

    async fn items(&self, mut page: HistoryPage) -> Result<Vec<EventItem>, Error> {
        let errors = LastErrors::of(&self.daemon, page.trails.values().flatten()).await?;
        let items = page.events.into_iter().map(|logged| {
            let marks = page.trails.remove(&logged.event.id).unwrap_or_default();
            let trail = trail::steps(&logged, marks, &errors);
            EventItem {
                alert: logged.tally.map(|tally| tally.alert),
                event: logged.event,
                trail,
            }
        });
        Ok(items.collect())
    }
}

pub async fn list(State(searcher): State<Arc<Searcher>>, mut params: Params) -> Reply<Events> {
    let search = Search::read(&mut params, searcher.daemon.clock.now().time)?;
    let wait = params
        .one("wait", parse_duration)?
        .unwrap_or_default()
        .min(LONGEST_WAIT);
    params.finish()?;
    let paging = search.paging;
    let found = searcher.follow(search, wait).await?;
    let (rest, latest) = (found.next, found.latest);
    Ok(Json(Events {
        page: paging.cut(searcher.items(found).await?, rest),
        latest,
    }))
}

pub async fn show(State(searcher): State<Arc<Searcher>>, Subject(id): Subject) -> Reply<EventItem> {
    let ids = id..Id(id.0.saturating_add(1));
    let find = move |history: &History| {
        let query = HistoryQuery {
            ids,
            since: None,
            until: None,
            outcomes: &[],
            wanted: None,
            limit: 1,
        };
        let mut page = history.search(&query)?;
        if !page.events.is_empty() {
            page.trails = history.trails(&[id], TrailSearch::Thorough)?;
        }
        Ok(page)
    };
    let item = searcher.items(searcher.read(find).await?).await?.pop();
    item.map(Json).ok_or_else(|| {
        Error::not_found(
            "history has no event with that id; for an alert's id, list the events with \
             `--alert`, or with `alert` in the API",
        )
    })
}
