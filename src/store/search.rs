//! Looks things up in history. It only reads files, so no search can hold up receiving.

use std::{
    collections::BTreeMap,
    io::{self, ErrorKind},
    path::PathBuf,
    time::{Duration, Instant},
};

use foldhash::HashMap;
use tokio::sync::watch;

use super::{
    Tail,
    frame::{Occurrence, Raw},
    reader::Reader,
    segment::{Position, Segment},
};
use crate::{
    model::{Id, Outcome, Reading, Time},
    route::{Disposition, Logged, Mark},
};

/// A search that has found too little by then returns what it has, and where to go on.
const SEARCH_TIME: Duration = Duration::from_secs(2);

pub struct Query<'a> {
    /// Only events with an id from `ids.start` and below `ids.end`.
    pub ids: std::ops::Range<Id>,
    pub since: Option<Time>,
    pub until: Option<Time>,
    /// Any, if empty.
    pub outcomes: &'a [Outcome],
    /// Asked once for each distinct reading in a segment. None takes all, and parses the fewest.
    pub wanted: Option<&'a dyn Fn(&Reading) -> bool>,
    pub limit: usize,
}

#[derive(Debug, Default)]
pub struct Page {
    /// Newest first.
    pub events: Vec<Logged>,
    /// If there may be more, the id that they are below.
    pub next: Option<Id>,
}

#[derive(Clone)]
pub struct History {
    folder: PathBuf,
    committed: watch::Receiver<Position>,
}

impl History {
    pub(super) fn new(folder: PathBuf, committed: watch::Receiver<Position>) -> Self {
        Self { folder, committed }
    }

    /// Changes whenever more events are on disk.
    pub fn committed(&self) -> watch::Receiver<Position> {
        self.committed.clone()
    }

    pub fn tail(&self, after: Id) -> Tail {
        Tail::new(self.folder.clone(), after)
    }

    pub fn search(&self, query: &Query) -> io::Result<Page> {
        let started = Instant::now();
        let segments = Segment::list(&self.folder)?;
        let mut page = Page::default();
        let candidates = &segments[Segment::holding(&segments, query.ids.start)..];
        for segment in candidates.iter().rev().filter(|segment| segment.after < query.ids.end) {
            let Some(reader) = open_unless_pruned(segment)? else { break };
            // Its last write came after all its events, and those of the segments before it.
            let written = segment.path.metadata().and_then(|file| file.modified()).ok();
            let written =
                written.and_then(|time| jiff::Timestamp::try_from(time).ok()).map(Time::from);
            if written
                .zip(query.since)
                .is_some_and(|(written, since)| written + Duration::from_secs(2) < since)
            {
                break;
            }
            search_segment(reader, query, &mut page.events)?;
            if page.events.len() > query.limit {
                page.events.truncate(query.limit);
                page.next = page.events.last().map(|logged| logged.event.id);
                break;
            }
            if started.elapsed() > SEARCH_TIME {
                page.next = Some(Id(segment.after.0 + 1));
                break;
            }
        }
        Ok(page)
    }

    /// What became of each event at each target, in the order that it was decided.
    ///
    /// Later marks can be anywhere after an event. Unless `thorough`, reading stops after the
    /// events' own segments once nothing is pending.
    pub fn trails(&self, events: &[Id], thorough: bool) -> io::Result<BTreeMap<Id, Vec<Mark>>> {
        let mut trails: BTreeMap<_, Vec<Mark>> =
            events.iter().map(|id| (*id, Vec::new())).collect();
        let (Some(&oldest), Some(&newest)) = (events.iter().min(), events.iter().max()) else {
            return Ok(trails);
        };
        let segments = Segment::list(&self.folder)?;
        for segment in &segments[Segment::holding(&segments, oldest)..] {
            let is_pending = |mark: &Mark| mark.disposition == Disposition::Pending;
            if !thorough && segment.after >= newest && !trails.values().flatten().any(is_pending) {
                break;
            }
            let Some(mut reader) = open_unless_pruned(segment)? else { continue };
            reader.read_all(|raw, _| {
                if let Raw::Mark { event, json } = raw
                    && let Some(trail) = trails.get_mut(&event)
                    && let Ok(mark) = serde_json::from_slice(json)
                {
                    add_mark(trail, mark);
                }
            })?;
        }
        Ok(trails)
    }
}

fn open_unless_pruned(segment: &Segment) -> io::Result<Option<Reader>> {
    match Reader::open(&segment.path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        opened => opened.map(Some),
    }
}

fn add_mark(trail: &mut Vec<Mark>, mark: Mark) {
    /// A reminder adds marks to one event for as long as its alert is open.
    const LONGEST_TRAIL: usize = 500;
    let same = |known: &Mark| {
        (&known.target, &known.recipient, known.message)
            == (&mark.target, &mark.recipient, mark.message)
            && (mark.message.is_some() || known.disposition == mark.disposition)
    };
    match trail.iter().position(same) {
        Some(at) => trail[at] = mark,
        None if trail.len() < LONGEST_TRAIL => trail.push(mark),
        None => {}
    }
}

/// Adds matches, newest first, until there is one more than the limit.
fn search_segment(mut reader: Reader, query: &Query, found: &mut Vec<Logged>) -> io::Result<()> {
    let fits = |event: &Occurrence| {
        query.ids.contains(&event.id)
            && query.since.is_none_or(|since| since <= event.time)
            && query.until.is_none_or(|until| event.time < until)
            && (query.outcomes.is_empty() || query.outcomes.contains(&event.outcome))
    };
    // Frames can only be walked forwards. So find the chunks that matter, then take them last first.
    let (end, mut chunks) = (reader.file_len()?, Vec::new());
    loop {
        let (start, mut matters) = (reader.offset, false);
        if !reader
            .read_chunk(end, |raw, _| matters |= matches!(raw, Raw::Event(event) if fits(&event)))?
        {
            break;
        }
        chunks.extend(matters.then_some(start));
    }
    let mut verdicts = HashMap::default();
    for start in chunks.into_iter().rev() {
        let mut events = Vec::new();
        reader.offset = start;
        reader.read_chunk(end, |raw, _| match raw {
            Raw::Event(event) if fits(&event) => events.push(event),
            _ => {}
        })?;
        let readings = reader.readings();
        for event in events.iter().rev() {
            let is_wanted = query.wanted.is_none_or(|wanted| {
                let ask = || readings.get(event.reading).is_some_and(|reading| wanted(&reading));
                *verdicts.entry(event.reading).or_insert_with(ask)
            });
            found.extend(is_wanted.then(|| readings.complete(event)).flatten());
            if found.len() > query.limit {
                return Ok(());
            }
        }
    }
    Ok(())
}
