//! The lines beneath a card's summary: a digest's messages, or a trap's varbinds.

use std::cmp::Reverse;

use super::{MAX_NAME, MAX_VALUE, device_name, state, tidy};
use crate::model::{DigestItem, Message, Varbind};

/// Lines of which a service shows as many as it has room for.
#[derive(Debug, Default)]
pub struct List {
    lines: Vec<String>,
    /// How many things there are, with or without a line.
    total: u64,
}

impl List {
    /// More than this is not read in a chat.
    pub(super) const CHAT_LINES: usize = 20;

    /// For where there is room: a digest's messages, or else the varbinds of any trap.
    pub fn in_full(message: &Message) -> Vec<String> {
        const LINES: usize = 200;
        const BYTES: usize = 32 << 10;
        let list = match (&message.digest, &message.event) {
            (Some(digest), _) => Self::of_digest(&digest.items, message.folded.unwrap_or_default()),
            (None, Some(event)) => Self::of_varbinds(&event.trap().varbinds),
            (None, None) => Self::default(),
        };
        list.fit(LINES, BYTES, str::to_owned)
    }

    pub(super) fn of_digest(items: &[DigestItem], folded: u64) -> Self {
        // A line for a raise would send someone after a fault that is already mended.
        let mut items: Vec<_> = items.iter().filter(|item| !item.superseded).collect();
        items.sort_by_key(|item| Reverse(item.severity));
        let line = |item: &&DigestItem| {
            let (_, label) = state(item.status, item.severity, item.reason);
            let device = device_name(item.device, item.device_name.as_deref());
            format!("{label} {device}: {}", tidy(&item.summary, MAX_VALUE))
        };
        Self {
            lines: items.iter().map(line).collect(),
            total: folded.max(items.len() as u64),
        }
    }

    pub(super) fn of_varbinds<'a>(varbinds: impl IntoIterator<Item = &'a Varbind>) -> Self {
        let line = |varbind: &Varbind| {
            format!(
                "{} = {}",
                tidy(&varbind.instance(), MAX_NAME),
                tidy(&varbind.text, MAX_VALUE)
            )
        };
        let lines: Vec<_> = varbinds.into_iter().map(line).collect();
        Self {
            total: lines.len() as u64,
            lines,
        }
    }

    /// The first lines, escaped, and then "and N more". With a line break each they take at most
    /// `bytes`, which is never less than a service's own count of characters.
    pub(super) fn fit(
        &self,
        lines: usize,
        bytes: usize,
        escape: impl Fn(&str) -> String,
    ) -> Vec<String> {
        let more = |count: u64| format!("and {count} more");
        let mut room = bytes.saturating_sub(more(self.total).len() + 1);
        let fits = |line: String| {
            room = room.checked_sub(line.len() + 1)?;
            Some(line)
        };
        let escaped = self.lines.iter().take(lines).map(|line| escape(line));
        let mut shown: Vec<_> = escaped.map_while(fits).collect();
        let left_out = self.total - shown.len() as u64;
        shown.extend((left_out > 0).then(|| more(left_out)));
        shown
    }
}
