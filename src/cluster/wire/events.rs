//! Events and items on their way between nodes, with what their JSON leaves out: a rule's options,
//! and the community that some targets need. That goes as its place in the config, never as itself.

use std::{net::SocketAddr, sync::Arc};

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed, xxh3_128};

use super::{Change, Sighting};
use crate::{
    alerts::Tally,
    config::Config,
    model::{Action, Event, Handling, Id, Outcome, Reading, Recent, Secret, Time, subject},
    records::{Item, Logged, Record},
};

/// Bytes of readings kept for reuse, as in an interpreter.
const REMEMBERED_BYTES: usize = 16 << 20;

#[derive(Serialize, Deserialize)]
pub struct WireEvent {
    pub id: Id,
    time: Time,
    source: Option<SocketAddr>,
    uptime: Option<u32>,
    outcome: Outcome,
    tally: Option<(Id, u64)>,
    community: Option<usize>,
    /// An event with the fields above blanked, and its rule's options. Repeats have the same bytes.
    reading: Box<RawValue>,
}

#[derive(Serialize, Deserialize)]
pub struct WireItem {
    item: Item,
    community: Option<usize>,
}

/// Packs one batch, in which a repeat's reading is serialised only once.
pub struct Packer<'a> {
    communities: &'a [Secret],
    /// By address. Holding the reading keeps that from being reused.
    readings: HashMap<usize, (Arc<Reading>, Box<RawValue>)>,
}

impl<'a> Packer<'a> {
    pub fn new(config: &'a Config) -> Self {
        Self {
            communities: config.access.community_names(),
            readings: HashMap::default(),
        }
    }

    pub fn event(&mut self, event: &Event, tally: Option<Tally>) -> WireEvent {
        let Event {
            id,
            time,
            source,
            uptime,
            outcome,
            ..
        } = *event;
        let community = self.place_of_community(event);
        let known = self.readings.entry(Arc::as_ptr(&event.reading).addr());
        let (_, reading) = known.or_insert_with(|| (event.reading.clone(), blanked(event)));
        let (tally, reading) = (
            tally.map(|tally| (tally.alert, tally.count)),
            reading.clone(),
        );
        WireEvent {
            id,
            time,
            source,
            uptime,
            outcome,
            tally,
            community,
            reading,
        }
    }

    pub fn item(&self, item: Item) -> WireItem {
        WireItem {
            community: item
                .event()
                .and_then(|event| self.place_of_community(event)),
            item,
        }
    }

    pub fn change(&mut self, record: &Record) -> Change {
        match record {
            Record::Event(logged) => Change::Event(self.event(&logged.event, logged.tally)),
            Record::Mark(mark) => Change::Mark(mark.clone()),
            Record::Put(item) => Change::Put(self.item(item.clone())),
            Record::Delete(key) => Change::Delete(key.clone()),
        }
    }

    fn place_of_community(&self, event: &Event) -> Option<usize> {
        let community = event.trap().community.as_ref()?;
        self.communities.iter().position(|known| known == community)
    }
}

fn blanked(event: &Event) -> Box<RawValue> {
    let blanked = Event {
        id: Id(0),
        time: Time::default(),
        source: None,
        uptime: None,
        outcome: Outcome::Dropped,
        reading: event.reading.clone(),
    };
    to_raw_value(&(blanked, event.verdict().handling)).unwrap_or_default()
}

impl WireItem {
    pub fn unpack(mut self, config: &Config) -> Item {
        if let Some(community) = community_at(self.community, config) {
            self.item.set_community(community);
        }
        self.item
    }
}

fn community_at(place: Option<usize>, config: &Config) -> Option<Secret> {
    config.access.community_names().get(place?).cloned()
}

/// Gives repeats the same shared reading again, which is what keeps them cheap downstream.
pub struct Unpacker(Recent<(u128, Option<Secret>), Known>);

#[derive(Clone)]
struct Known {
    reading: Arc<Reading>,
    /// A hash of just what the device said: the version, the user and the names may differ between nodes.
    content: u64,
    /// The alert that it raises or clears, or else `content`.
    about: u64,
}

impl Default for Unpacker {
    fn default() -> Self {
        Self(Recent::new(REMEMBERED_BYTES))
    }
}

impl Unpacker {
    pub fn event(&mut self, wire: &WireEvent, config: &Config) -> Option<(Logged, Sighting)> {
        let key = (
            xxh3_128(wire.reading.get().as_bytes()),
            community_at(wire.community, config),
        );
        let Known {
            reading,
            content,
            about,
        } = match self.0.visit(&key, |known| known.clone()) {
            Some(known) => known,
            None => {
                let known = Known::read(&wire.reading, key.1.clone())?;
                self.0
                    .insert_weighing(key, known.clone(), known.reading.weight());
                known
            }
        };
        let WireEvent {
            id,
            time,
            source,
            uptime,
            outcome,
            tally,
            ..
        } = *wire;
        let tally = tally.map(|(alert, count)| Tally { alert, count });
        let with_uptime =
            |hash: u64| xxh3_64_with_seed(&hash.to_le_bytes(), uptime.map_or(u64::MAX, u64::from));
        let sighting = Sighting {
            identity: with_uptime(content),
            series: with_uptime(about),
            time: time.millis(),
        };
        let event = Event {
            id,
            time,
            source,
            uptime,
            outcome,
            reading,
        };
        Some((
            Logged {
                event,
                tally,
                inform: None,
                retransmission: false,
            },
            sighting,
        ))
    }
}

impl Known {
    fn read(json: &RawValue, community: Option<Secret>) -> Option<Self> {
        let (Event { mut reading, .. }, handling): (_, Handling) = serde_json::from_str(json.get())
            .inspect_err(|error| {
                tracing::error!("an event from the cluster cannot be read: {error}")
            })
            .ok()?;
        let Reading { trap, verdict } = Arc::make_mut(&mut reading);
        (trap.community, verdict.handling) = (community, handling);
        let varbinds: Vec<_> = trap
            .varbinds
            .iter()
            .map(|one| (&one.oid, &one.value, &one.hex))
            .collect();
        let content = xxh3_64(&serde_json::to_vec(&(trap.device, &trap.oid, varbinds)).ok()?);
        let about = match verdict.action {
            Action::Raise | Action::Clear => subject(trap.device, &verdict.key),
            Action::Notify | Action::Drop => content,
        };
        Some(Self {
            reading,
            content,
            about,
        })
    }
}
