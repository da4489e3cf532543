//! Writes an event's JSON quickly. Repeats of a trap share one [`Reading`], which is serialised
//! once and then copied after the five fields that vary.
//!
//! The output is the same, byte for byte, as serde's.

use std::{
    collections::hash_map::Entry,
    io::{self, Write},
    sync::{Arc, Weak},
};

use foldhash::HashMap;

use crate::model::{Event, Keyword, Reading, Time};

/// The size of the cache. It is enough for a storm over some ten thousand alerts.
const MAX_BYTES: usize = 16 << 20;

#[derive(Default)]
pub struct EventJson {
    /// Keyed by the reading's address in memory.
    readings: HashMap<usize, CachedReading>,
    bytes: usize,
    /// The last event's time and its text. In a storm many events share a millisecond.
    last_time: Option<(Time, String)>,
}

struct CachedReading {
    /// Keeps the address from being given to another reading.
    reading: Weak<Reading>,
    json: Box<[u8]>,
}

impl CachedReading {
    fn bytes(&self) -> usize {
        size_of::<Reading>() + self.json.len()
    }
}

impl EventJson {
    pub fn write(&mut self, event: &Event, out: &mut Vec<u8>) -> io::Result<()> {
        let time = match &mut self.last_time {
            Some((time, text)) if *time == event.time => text,
            other => &other.insert((event.time, event.time.to_string())).1,
        };

        write!(out, r#"{{"id":"{}","time":"{time}","source":"#, event.id)?;
        serde_json::to_writer(&mut *out, &event.source)?;
        out.extend_from_slice(br#","uptime":"#);
        serde_json::to_writer(&mut *out, &event.uptime)?;
        out.extend_from_slice(br#","outcome":""#);
        out.extend_from_slice(event.outcome.as_str().as_bytes());
        out.extend_from_slice(br#"","#);

        // The reading's fields continue this object, and its closing brace ends it.
        let after_its_brace = &self.reading(&event.reading)?[1..];
        out.extend_from_slice(after_its_brace);
        Ok(())
    }

    fn reading(&mut self, reading: &Arc<Reading>) -> io::Result<&[u8]> {
        if self.bytes > MAX_BYTES {
            self.make_room();
        }

        let cached = match self.readings.entry(Arc::as_ptr(reading).addr()) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let json = serde_json::to_vec(reading)?.into();
                let cached = entry.insert(CachedReading {
                    reading: Arc::downgrade(reading),
                    json,
                });
                self.bytes += cached.bytes();
                cached
            }
        };
        Ok(&cached.json)
    }

    /// Frees at least half, so that it is seldom needed.
    fn make_room(&mut self) {
        self.bytes = 0;
        self.readings.retain(|_, cached| {
            let keep = cached.reading.strong_count() > 0 && self.bytes < MAX_BYTES / 2;
            if keep {
                self.bytes += cached.bytes();
            }
            keep
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        model::{Id, Outcome},
        sinks::samples,
    };

    #[test]
    fn equals_what_serde_writes_through_repeats_and_evictions() {
        let mut json = EventJson::default();
        let sources = [
            None,
            "192.0.2.7:161".parse().ok(),
            "[fe80::1%2]:162".parse().ok(),
        ];
        let mut event = samples::event();
        let mut kept = Vec::new();
        for n in 0..1_500_usize {
            if n % 3 == 0 {
                let mut reading = Reading::clone(&event.reading);
                reading.verdict.summary = format!("\"{n}\n{}", "x".repeat(60_000)).into();
                event.reading = Arc::new(reading);
                kept.extend((n % 2 == 0).then(|| event.reading.clone()));
            }
            event.id = Id((n as u64) << (n % 53));
            event.time = Time::from_millis(n as i64 / 2 * 999);
            event.source = sources[n % 3];
            event.uptime = (n % 5 > 0).then_some(u32::MAX - n as u32);
            event.outcome = Outcome::ALL[n % Outcome::ALL.len()];
            let mut line = Vec::new();
            json.write(&event, &mut line).unwrap();
            assert!(line == serde_json::to_vec(&event).unwrap(), "event {n}");
            assert!(
                json.readings
                    .values()
                    .map(CachedReading::bytes)
                    .sum::<usize>()
                    < MAX_BYTES + 70_000
            );
        }
    }
}
