//! Carries log entries of any size in messages of bounded size.
//!
//! The first byte of a message says which part of its entry it is.

use crate::cluster::{
    bus::{Fetched, StoredMessage},
    error::{LogError, WireError},
};

const FIRST_PART: u8 = 1;
const LAST_PART: u8 = 2;

/// The messages of one entry, each with up to `largest` of its bytes.
pub(super) fn split(entry: &[u8], largest: usize) -> impl Iterator<Item = Vec<u8>> {
    let count = entry.len().div_ceil(largest);
    entry.chunks(largest).enumerate().map(move |(at, part)| {
        let mut flags = 0;
        if at == 0 {
            flags |= FIRST_PART;
        }
        if at + 1 == count {
            flags |= LAST_PART;
        }
        [&[flags], part].concat()
    })
}

/// What one read of the log found.
pub(in crate::cluster) struct LogRead<T> {
    pub entries: Vec<T>,
    /// Messages before these entries were removed from the log unread.
    pub follows_gap: bool,
    /// The message after these entries, if it cannot be read. The next read starts with it again.
    pub unreadable: Option<LogError>,
    pub has_advanced: bool,
    pub is_at_end: bool,
    /// The log has no messages at all.
    pub is_log_empty: bool,
}

/// A reader's place in the log. It never passes a message that cannot be read.
#[derive(Default)]
pub(super) struct LogCursor {
    /// The sequence number of the last message that was taken.
    pub(super) position: u64,
    /// The parts so far of an unfinished entry.
    parts: Option<Vec<u8>>,
}

impl LogCursor {
    /// Takes the messages that follow `position`.
    pub(super) fn take<T>(
        &mut self,
        fetched: &Fetched,
        mut parse: impl FnMut(&[u8]) -> Result<T, WireError>,
    ) -> LogRead<T> {
        let start = self.position;
        let follows_gap = fetched.bounds.first > start + 1;
        if follows_gap {
            self.position = fetched.bounds.first - 1;
            self.parts = None;
        }

        let mut entries = Vec::new();
        let mut unreadable = None;
        for message in &fetched.messages {
            match self.take_message(message, &mut parse) {
                Ok(entry) => entries.extend(entry),
                Err(error) => {
                    let sequence = message.sequence;
                    unreadable = Some(LogError::Unreadable { sequence, error });
                    break;
                }
            }
            self.position = message.sequence;
        }

        LogRead {
            entries,
            follows_gap,
            unreadable,
            has_advanced: self.position > start,
            is_at_end: self.position >= fetched.bounds.last,
            is_log_empty: fetched.bounds.is_empty(),
        }
    }

    /// Returns the entry that the message completes. After an error, it can be taken again.
    fn take_message<T>(
        &mut self,
        message: &StoredMessage,
        parse: impl FnOnce(&[u8]) -> Result<T, WireError>,
    ) -> Result<Option<T>, WireError> {
        let Some((&flags, part)) = message.payload.split_first() else {
            return Err(WireError::StrayPart);
        };
        if flags & !(FIRST_PART | LAST_PART) != 0 {
            return Err(WireError::StrayPart);
        }

        // This drops any entry whose writer died part-way. Nothing was done on the strength of it.
        if flags & FIRST_PART != 0 {
            self.parts = Some(Vec::new());
        }
        let parts = self.parts.as_mut().ok_or(WireError::StrayPart)?;
        let earlier = parts.len();
        parts.extend_from_slice(part);
        if flags & LAST_PART == 0 {
            return Ok(None);
        }

        match parse(parts) {
            Ok(entry) => {
                self.parts = None;
                Ok(Some(entry))
            }
            Err(error) => {
                parts.truncate(earlier);
                Err(error)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::bus::StreamBounds;

    /// Reads on in a log that holds `payloads` from sequence number `first`.
    fn read(cursor: &mut LogCursor, first: u64, payloads: &[&[u8]]) -> LogRead<String> {
        let messages = (first..)
            .zip(payloads)
            .filter(|(sequence, _)| *sequence > cursor.position)
            .map(|(sequence, payload)| StoredMessage {
                sequence,
                payload: payload.to_vec(),
            });
        let fetched = Fetched {
            messages: messages.collect(),
            bounds: StreamBounds {
                first,
                last: first + payloads.len() as u64 - 1,
            },
        };
        cursor.take(&fetched, |bytes| match bytes {
            b"newer" => Err(WireError::NewerVersion(2)),
            _ => Ok(String::from_utf8_lossy(bytes).into()),
        })
    }

    #[test]
    fn an_entry_is_split_and_joined_and_an_unfinished_one_is_dropped() {
        assert_eq!(Vec::from_iter(split(b"abc", 3)), [b"\x03abc"]);
        assert_eq!(
            Vec::from_iter(split(b"abcdef", 2)),
            [b"\x01ab", b"\x00cd", b"\x02ef"]
        );

        let log: [&[u8]; 4] = [b"\x01lost", b"\x01ab", b"\x00cd", b"\x02ef"];
        let mut cursor = LogCursor::default();
        assert!(read(&mut cursor, 1, &log[..3]).entries.is_empty());
        assert_eq!(read(&mut cursor, 1, &log).entries, ["abcdef"]);
    }

    #[test]
    fn an_unreadable_entry_is_never_passed_however_often_it_is_read() {
        let log: [&[u8]; 4] = [b"\x03before", b"\x01new", b"\x02er", b"\x03after"];
        let error = LogError::Unreadable {
            sequence: 3,
            error: WireError::NewerVersion(2),
        };

        let mut cursor = LogCursor::default();
        assert_eq!(read(&mut cursor, 1, &log).entries, ["before"]);
        for _ in 0..3 {
            let again = read(&mut cursor, 1, &log);
            assert_eq!(again.unreadable.as_ref(), Some(&error));
            assert!(again.entries.is_empty() && !again.is_at_end && !again.has_advanced);
        }
    }

    #[test]
    fn a_message_that_is_no_part_of_an_entry_stops_the_reader() {
        for stray in [&b""[..], b"\x00middle", b"\x02end", b"\x07flags", b"hello"] {
            let mut cursor = LogCursor::default();
            let found = read(&mut cursor, 1, &[stray, b"\x03after"]);
            assert!(found.unreadable.is_some() && found.entries.is_empty());
            assert_eq!(cursor.position, 0);
        }
    }

    #[test]
    fn messages_that_were_removed_unread_are_a_gap() {
        let mut cursor = LogCursor::default();
        assert!(!read(&mut cursor, 1, &[b"\x03one"]).follows_gap);
        assert!(!read(&mut cursor, 2, &[b"\x03two"]).follows_gap);
        assert!(read(&mut cursor, 4, &[b"\x03four"]).follows_gap);

        let purged = read(&mut cursor, 9, &[]);
        assert!(purged.follows_gap && purged.is_log_empty && purged.is_at_end);
    }
}
