//! Reads the state back at a start: sled, and then the history that sled had not caught up with.

use std::{fs::File, io, path::PathBuf};

use super::{
    Folder,
    checkpoint::set_aside_loudly,
    database::{Changes, Database, Fault, Saved},
    encoding::unpack_item,
    frame::Raw,
    reader::Reader,
    retention::Live,
    segment::{Position, Segment},
};
use crate::{
    engine::RETRANSMISSION_WINDOW,
    model::{Id, Outcome, Text, Time},
    records::{Clock, Item, Logged},
};

/// Bytes of history that `recall` reads at most. That is over ten seconds of the worst storm, which
/// is as long as a count goes unsaved.
const RECALLED_BYTES: u64 = 128 << 20;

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
    pub saved: Position,
    pub unsaved: Changes,
    /// What sled alone has, because its segment was removed by hand.
    pub stranded: Vec<(Text, Vec<u8>)>,
    pub live: Live,
    pub last_event: Id,
}

#[derive(Default)]
struct State {
    items: Vec<Item>,
    live: Live,
    saved: Position,
    unsaved: Changes,
    stranded: Vec<(Text, Vec<u8>)>,
}

impl State {
    fn load(database: Option<&mut Database>, segments: &[Segment]) -> Result<Self, Fault> {
        let saved = database
            .as_deref()
            .map(Database::position)
            .transpose()?
            .flatten()
            .unwrap_or_default();
        let unsaved = replay(segments, saved).map_err(Fault::Unavailable)?;
        let (mut items, mut live) = (Vec::new(), Live::default());
        let mut take = |key: &str, segment: u32, value: &[u8]| match unpack_item(value) {
            Ok(item) => {
                live.put(key, segment, value.len());
                items.push(item);
            }
            Err(error) => {
                tracing::error!("the saved {key} cannot be read, and is left out: {error}")
            }
        };
        let mut stranded = Vec::new();
        if let Some(database) = database {
            database.load(|key, segment, value| {
                if !unsaved.contains_key(key) {
                    take(key, segment, value);
                    if segments
                        .binary_search_by_key(&segment, |kept| kept.number)
                        .is_err()
                    {
                        stranded.push((key.into(), value.into()));
                    }
                }
            })?;
        }
        // A damaged sled falls back to an older state. What has ended since must not come back.
        if !stranded.is_empty()
            && segments
                .first()
                .is_some_and(|oldest| oldest.number > saved.segment)
        {
            return Err(Fault::Broken("it is older than the oldest history".into()));
        }
        for (key, saved) in &unsaved {
            saved
                .iter()
                .for_each(|saved| take(key, saved.segment, &saved.value));
        }
        Ok(Self {
            items,
            live,
            saved,
            unsaved,
            stranded,
        })
    }
}

impl Recovered {
    pub fn read(folder: &Folder) -> io::Result<Self> {
        let (history, database_path) = (folder.history(), folder.database());
        let segments = Segment::list(&history)?;
        // A killed run may have written more than it synced, and this run will vouch for all of it.
        if let Some(newest) = segments.last()
            && let Err(error) = File::open(&newest.path)?.sync_data()
        {
            tracing::warn!("cannot sync {}: {error}", newest.path.display());
        }
        let from_database = Database::open(&database_path).and_then(|mut database| {
            Ok((State::load(Some(&mut database), &segments)?, Some(database)))
        });
        let mut rebuilt = None;
        let (state, database) = match from_database {
            Ok(loaded) => loaded,
            Err(fault) => {
                match fault {
                    Fault::Broken(cause) => {
                        set_aside_loudly(&database_path, rebuilt.insert(cause))?
                    }
                    Fault::Unavailable(error) => {
                        tracing::error!(
                            "cannot open the state database for now, so starting from history: {error}"
                        );
                    }
                }
                (
                    State::load(None, &segments).map_err(io::Error::other)?,
                    None,
                )
            }
        };
        Ok(Self {
            rebuilt,
            ..Self::new(state, database, database_path, history, segments)?
        })
    }

    #[cfg(fuzzing)]
    pub(super) fn from_history(history: &std::path::Path) -> io::Result<Self> {
        let segments = Segment::list(history)?;
        let state = State::load(None, &segments).map_err(io::Error::other)?;
        Self::new(state, None, PathBuf::new(), history.into(), segments)
    }

    fn new(
        State {
            items,
            live,
            saved,
            unsaved,
            stranded,
        }: State,
        database: Option<Database>,
        database_path: PathBuf,
        history: PathBuf,
        segments: Vec<Segment>,
    ) -> io::Result<Self> {
        let last_event = last_event(&segments)?;
        let clock = items.iter().find_map(|item| {
            if let Item::Clock(clock) = item {
                Some(*clock)
            } else {
                None
            }
        });
        let last_id = items.iter().map(Item::last_id).fold(last_event, Id::max);
        let resume = Resume {
            database,
            database_path,
            history,
            segments,
            saved,
            unsaved,
            stranded,
            live,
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

    /// Visits, oldest first, the last run's final events that the core would want to know of.
    pub fn recall(&self, now: Time, mut visit: impl FnMut(&Logged)) -> io::Result<()> {
        let segments = &self.resume.segments;
        // Ids follow the clock, so the last event's id says when the last run fell quiet.
        let window = RETRANSMISSION_WINDOW.as_nanos() as u64;
        let oldest = Id(self.resume.last_event.0.saturating_sub(window));
        let mut budget = RECALLED_BYTES;
        let recent = segments[Segment::holding(segments, oldest)..]
            .iter()
            .rev()
            .take_while(|segment| {
                let has_budget = budget > 0;
                budget =
                    budget.saturating_sub(segment.path.metadata().map_or(0, |file| file.len()));
                has_budget
            });
        for segment in recent.collect::<Vec<_>>().into_iter().rev() {
            Reader::open(&segment.path)?.read_all(|raw, readings| {
                let Raw::Event(event) = raw else { return };
                let is_fresh = now - event.time < RETRANSMISSION_WINDOW;
                let matters = match event.outcome {
                    Outcome::Duplicate | Outcome::Notified => true,
                    _ => is_fresh && event.inform.is_some(),
                };
                if matters && event.id > oldest {
                    readings.complete(&event).iter().for_each(&mut visit);
                }
            })?;
        }
        Ok(())
    }
}

/// The latest change of each key in history from `start` on.
pub(super) fn replay(segments: &[Segment], start: Position) -> io::Result<Changes> {
    let mut changes = Changes::default();
    for segment in segments
        .iter()
        .filter(|segment| segment.number >= start.segment)
    {
        let mut reader = Reader::open(&segment.path)?;
        reader.offset = if segment.number == start.segment {
            start.offset
        } else {
            0
        };
        reader.read_all(|raw, _| match raw {
            Raw::Put { key, value } => {
                changes.insert(
                    key.into(),
                    Some(Saved {
                        segment: segment.number,
                        value: value.into(),
                    }),
                );
            }
            Raw::Delete { key } => drop(changes.insert(key.into(), None)),
            _ => {}
        })?;
        if reader.skipped > 0 {
            let path = segment.path.display();
            tracing::warn!(
                "{} bytes of {path} are torn or damaged, and were skipped",
                reader.skipped
            );
        }
    }
    Ok(changes)
}

fn last_event(segments: &[Segment]) -> io::Result<Id> {
    let Some(segment) = segments.last() else {
        return Ok(Id::default());
    };
    let mut last = segment.after;
    Reader::open(&segment.path)?.read_all(|raw, _| {
        if let Raw::Event(event) = raw {
            last = last.max(event.id);
        }
    })?;
    Ok(last)
}
