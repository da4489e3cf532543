//! Reads the state back at a start: sled, and then the history that sled had not caught up with.

use std::{
    fs::File,
    io,
    path::{Path, PathBuf},
};

use super::{
    Folder,
    database::{Changes, Database, DatabaseError},
    encoding::unpack_item,
    frame::{Occurrence, RawRecord},
    reader::SegmentReader,
    replay::replay,
    retention::LiveItems,
    segment::{Position, Segment},
};
use crate::{
    model::{Id, Outcome, RETRANSMISSION_WINDOW, Text, Time},
    records::{Clock, Item, Logged},
};

/// The bytes of history that `recall` reads at most. An alert's count goes unsaved for up to ten
/// seconds, and this is more than the worst storm writes in that time.
const RECALLED_BYTES: u64 = 128 << 20;

/// The state as the last run left it.
pub struct Recovered {
    pub items: Vec<Item>,
    /// No id on disk is above this.
    pub last_id: Id,
    pub clock: Option<Clock>,
    /// Why the database was set aside, if it was.
    pub rebuilt: Option<String>,
    pub(super) resume: Resume,
}

/// What the journal carries on from.
pub(super) struct Resume {
    pub database: Option<Database>,
    pub database_path: PathBuf,
    pub history: PathBuf,
    pub segments: Vec<Segment>,
    /// The position in history that sled has reached.
    pub saved: Position,
    /// The changes in history after `saved`.
    pub unsaved: Changes,
    /// Packed items that only sled has, by key, because their segments were removed by hand.
    pub stranded: Vec<(Text, Vec<u8>)>,
    pub live: LiveItems,
    pub last_event: Id,
}

/// The items of sled and history together, and where each came from.
#[derive(Default)]
struct LoadedState {
    database: Option<Database>,
    items: Vec<Item>,
    live: LiveItems,
    saved: Position,
    unsaved: Changes,
    stranded: Vec<(Text, Vec<u8>)>,
}

impl LoadedState {
    fn from_database(path: &Path, segments: &[Segment]) -> Result<Self, DatabaseError> {
        let mut database = Database::open(path)?;
        let saved = database.position()?.unwrap_or_default();
        let unsaved = replay(segments, saved).map_err(DatabaseError::Unavailable)?;

        let mut state = Self::default();
        database.load(|key, segment, value| {
            // History has a later change of this key.
            if unsaved.contains_key(key) {
                return;
            }
            state.add(key, segment, value);
            if !has_segment(segments, segment) {
                state.stranded.push((key.into(), value.into()));
            }
        })?;

        // A damaged sled can fall back to an older state. If the history since then has been
        // pruned, nothing says which of its items have ended, and they must not come back.
        if !state.stranded.is_empty()
            && let Some(oldest) = segments.first()
            && oldest.number > saved.segment
        {
            return Err(DatabaseError::Broken(
                "it is older than the oldest history".into(),
            ));
        }

        state.add_unsaved(unsaved);
        state.saved = saved;
        state.database = Some(database);
        Ok(state)
    }

    fn from_history(segments: &[Segment]) -> io::Result<Self> {
        let mut state = Self::default();
        state.add_unsaved(replay(segments, Position::default())?);
        Ok(state)
    }

    fn add_unsaved(&mut self, unsaved: Changes) {
        for (key, change) in &unsaved {
            if let Some(put) = change {
                self.add(key, put.segment, &put.value);
            }
        }
        self.unsaved = unsaved;
    }

    fn add(&mut self, key: &str, segment: u32, packed: &[u8]) {
        match unpack_item(packed) {
            Ok(item) => {
                self.live.put(key, segment, packed.len());
                self.items.push(item);
            }
            Err(error) => {
                tracing::error!("the saved {key} cannot be read, and is left out: {error}");
            }
        }
    }
}

impl Recovered {
    pub fn read(folder: &Folder) -> io::Result<Self> {
        let history = folder.history();
        let database_path = folder.database();
        let segments = Segment::list(&history)?;

        // A killed run may have written more than it synced, and this run treats it all as durable.
        if let Some(newest) = segments.last()
            && let Err(error) = File::open(&newest.path)?.sync_data()
        {
            tracing::warn!("cannot sync {}: {error}", newest.path.display());
        }

        let mut rebuilt = None;
        let state = match LoadedState::from_database(&database_path, &segments) {
            Ok(state) => state,
            Err(DatabaseError::Broken(cause)) => {
                Database::set_aside_and_log(&database_path, &cause)?;
                rebuilt = Some(cause);
                LoadedState::from_history(&segments)?
            }
            Err(DatabaseError::Unavailable(error)) => {
                tracing::error!(
                    "cannot open the state database for now, so starting from history: {error}"
                );
                LoadedState::from_history(&segments)?
            }
        };

        Ok(Self {
            rebuilt,
            ..Self::new(state, database_path, history, segments)?
        })
    }

    #[cfg(fuzzing)]
    pub(super) fn from_history(history: &Path) -> io::Result<Self> {
        let segments = Segment::list(history)?;
        let state = LoadedState::from_history(&segments)?;
        Self::new(state, PathBuf::new(), history.into(), segments)
    }

    fn new(
        state: LoadedState,
        database_path: PathBuf,
        history: PathBuf,
        segments: Vec<Segment>,
    ) -> io::Result<Self> {
        let items = state.items;
        let last_event = last_event(&segments)?;
        let last_id = items.iter().map(Item::last_id).fold(last_event, Id::max);
        let clock = items.iter().find_map(|item| match item {
            Item::Clock(clock) => Some(*clock),
            _ => None,
        });

        let resume = Resume {
            database: state.database,
            database_path,
            history,
            segments,
            saved: state.saved,
            unsaved: state.unsaved,
            stranded: state.stranded,
            live: state.live,
            last_event,
        };
        Ok(Self {
            items,
            last_id,
            clock,
            rebuilt: None,
            resume,
        })
    }

    /// Visits, oldest first, those final events of the last run that the saved state may not
    /// reflect: unsaved counts, recent notices, and informs that may yet be retransmitted.
    pub fn recall(&self, now: Time, mut visit: impl FnMut(&Logged)) -> io::Result<()> {
        // Ids follow the clock, so the last event's id says when the last run fell quiet.
        let window = RETRANSMISSION_WINDOW.as_nanos() as u64;
        let oldest = Id(self.resume.last_event.0.saturating_sub(window));

        let segments = &self.resume.segments;
        let recent = &segments[Segment::holding(segments, oldest)..];
        for segment in newest_within(recent, RECALLED_BYTES) {
            SegmentReader::open(&segment.path)?.read_all(|raw, readings| {
                if let RawRecord::Event(event) = raw
                    && event.id > oldest
                    && is_worth_recalling(&event, now)
                    && let Some(logged) = readings.complete(&event)
                {
                    visit(&logged);
                }
            })?;
        }
        Ok(())
    }
}

fn is_worth_recalling(event: &Occurrence, now: Time) -> bool {
    match event.outcome {
        Outcome::Duplicate | Outcome::Notified => true,
        _ => event.inform.is_some() && now - event.time < RETRANSMISSION_WINDOW,
    }
}

/// The newest segments, back to and including the one that uses up `budget` bytes.
fn newest_within(segments: &[Segment], mut budget: u64) -> &[Segment] {
    let mut first = segments.len();
    while first > 0 && budget > 0 {
        first -= 1;
        let bytes = segments[first].path.metadata().map_or(0, |file| file.len());
        budget = budget.saturating_sub(bytes);
    }
    &segments[first..]
}

fn has_segment(segments: &[Segment], number: u32) -> bool {
    segments
        .binary_search_by_key(&number, |segment| segment.number)
        .is_ok()
}

fn last_event(segments: &[Segment]) -> io::Result<Id> {
    let Some(segment) = segments.last() else {
        return Ok(Id::default());
    };

    // The newest segment may hold no event, and then its name has the answer.
    let mut last = segment.after;
    SegmentReader::open(&segment.path)?.read_all(|raw, _| {
        if let RawRecord::Event(event) = raw {
            last = last.max(event.id);
        }
    })?;
    Ok(last)
}
