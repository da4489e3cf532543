//! Looks things up in history. It only reads files, so no search can hold up receiving.

use std::{
    collections::BTreeMap,
    io::{self, ErrorKind},
    ops::RangeInclusive,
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
    records::{Disposition, Logged, Mark},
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
    /// The newest event that was looked at, whether or not it matched.
    pub latest: Id,
    /// The marks of each of `events`, as [`History::trails`] gives them when it is not thorough.
    pub trails: Trails,
}

type Trails = BTreeMap<Id, Vec<Mark>>;

/// What one pass over a segment found. Frames can only be walked forwards, so this notes the
/// chunks that matter, and only those are read again.
#[derive(Default)]
struct Survey {
    end: u64,
    latest: Id,
    /// Where the chunks start that hold an event within the query's ids, times and outcomes.
    with_events: Vec<u64>,
    /// Where those with marks start, and which events their marks span.
    with_marks: Vec<(u64, RangeInclusive<Id>)>,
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
        self.search_under(None, query)
    }

    /// With an `alert`, finds only the events that raised, repeated or cleared it.
    pub fn search_under(&self, alert: Option<Id>, query: &Query) -> io::Result<Page> {
        let started = Instant::now();
        let segments = Segment::list(&self.folder)?;
        let segments = &segments[Segment::holding(&segments, query.ids.start)..];
        let (candidates, later) =
            segments.split_at(segments.partition_point(|segment| segment.after < query.ids.end));
        let fits = |event: &Occurrence| query.fits(event, alert);
        let (mut page, mut surveys) = (Page::default(), Vec::new());
        for segment in candidates.iter().rev() {
            if !surveys.is_empty() && query.since.is_some_and(|since| ends_before(segment, since)) {
                break;
            }
            let Some(mut reader) = open_unless_pruned(segment)? else {
                break;
            };
            let survey = Survey::of(&mut reader, &fits)?;
            survey.find_events(reader, &fits, query, &mut page.events)?;
            page.latest = page.latest.max(survey.latest).max(segment.after);
            surveys.push((segment, survey));
            if page.events.len() > query.limit {
                page.events.truncate(query.limit);
                page.next = page.events.last().map(|logged| logged.event.id);
                break;
            }
            if started.elapsed() > SEARCH_TIME && segment.after >= query.ids.start {
                page.next = Some(Id(segment.after.0 + 1));
                break;
            }
        }

        page.trails = page
            .events
            .iter()
            .map(|logged| (logged.event.id, Vec::new()))
            .collect();
        for (segment, survey) in surveys.iter().rev() {
            survey.find_marks(segment, &mut page.trails)?;
        }
        read_marks(later, &mut page.trails, false)?;
        Ok(page)
    }

    /// What became of each event at each target, in the order that it was decided.
    ///
    /// Later marks can be anywhere after an event. Unless `thorough`, reading stops after the
    /// events' own segments once nothing is pending.
    pub fn trails(&self, events: &[Id], thorough: bool) -> io::Result<Trails> {
        let mut trails: Trails = events.iter().map(|id| (*id, Vec::new())).collect();
        if let Some(&oldest) = trails.keys().next() {
            let segments = Segment::list(&self.folder)?;
            read_marks(
                &segments[Segment::holding(&segments, oldest)..],
                &mut trails,
                thorough,
            )?;
        }
        Ok(trails)
    }
}

impl Query<'_> {
    fn fits(&self, event: &Occurrence, alert: Option<Id>) -> bool {
        self.ids.contains(&event.id)
            && self.since.is_none_or(|since| since <= event.time)
            && self.until.is_none_or(|until| event.time < until)
            && (self.outcomes.is_empty() || self.outcomes.contains(&event.outcome))
            && alert.is_none_or(|id| event.tally.is_some_and(|tally| tally.alert == id))
    }
}

impl Survey {
    fn of(reader: &mut Reader, fits: &impl Fn(&Occurrence) -> bool) -> io::Result<Self> {
        let mut survey = Self {
            end: reader.file_len()?,
            ..Self::default()
        };
        loop {
            let (start, mut has_events) = (reader.offset, false);
            let (mut oldest, mut newest) = (Id(u64::MAX), Id(0));
            let advanced = reader.read_chunk(survey.end, |raw, _| match raw {
                Raw::Event(event) => {
                    survey.latest = event.id;
                    has_events |= fits(&event);
                }
                Raw::Mark { event, .. } => {
                    (oldest, newest) = (oldest.min(event), newest.max(event))
                }
                _ => {}
            })?;
            if !advanced {
                return Ok(survey);
            }
            survey.with_events.extend(has_events.then_some(start));
            survey
                .with_marks
                .extend((oldest <= newest).then_some((start, oldest..=newest)));
        }
    }

    /// Adds matches, newest first, until there is one more than the limit.
    fn find_events(
        &self,
        mut reader: Reader,
        fits: &impl Fn(&Occurrence) -> bool,
        query: &Query,
        found: &mut Vec<Logged>,
    ) -> io::Result<()> {
        let mut verdicts = HashMap::default();
        for start in self.with_events.iter().rev() {
            let mut events = Vec::new();
            reader.offset = *start;
            reader.read_chunk(self.end, |raw, _| match raw {
                Raw::Event(event) if fits(&event) => events.push(event),
                _ => {}
            })?;
            let readings = reader.readings();
            for event in events.iter().rev() {
                let is_wanted = query.wanted.is_none_or(|wanted| {
                    let ask = || {
                        readings
                            .get(event.reading)
                            .is_some_and(|reading| wanted(&reading))
                    };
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

    fn find_marks(&self, segment: &Segment, trails: &mut Trails) -> io::Result<()> {
        let Some(mut reader) = open_unless_pruned(segment)? else {
            return Ok(());
        };
        for (start, marked) in &self.with_marks {
            if trails.range(marked.clone()).next().is_some() {
                reader.offset = *start;
                reader.read_chunk(self.end, |raw, _| take_mark(trails, raw))?;
            }
        }
        Ok(())
    }
}

/// A segment's last write came after all its events, and those of the segments before it.
fn ends_before(segment: &Segment, time: Time) -> bool {
    /// File times can be this coarse.
    const SLACK: Duration = Duration::from_secs(2);
    let written = segment
        .path
        .metadata()
        .and_then(|file| file.modified())
        .ok();
    let written = written.and_then(|time| jiff::Timestamp::try_from(time).ok());
    written.is_some_and(|written| Time::from(written) + SLACK < time)
}

fn read_marks(segments: &[Segment], trails: &mut Trails, thorough: bool) -> io::Result<()> {
    let Some(&newest) = trails.keys().next_back() else {
        return Ok(());
    };
    for segment in segments {
        let is_pending = |mark: &Mark| mark.disposition == Disposition::Pending;
        if !thorough && segment.after >= newest && !trails.values().flatten().any(is_pending) {
            break;
        }
        let Some(mut reader) = open_unless_pruned(segment)? else {
            continue;
        };
        reader.read_all(|raw, _| take_mark(trails, raw))?;
    }
    Ok(())
}

fn take_mark(trails: &mut Trails, raw: Raw) {
    if let Raw::Mark { event, json } = raw
        && let Some(trail) = trails.get_mut(&event)
        && let Ok(mark) = serde_json::from_slice(json)
    {
        add_mark(trail, mark);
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
