//! The lines beneath a card's summary: a digest's messages, or a trap's varbinds.

use std::cmp::Reverse;

use super::words::{MAX_NAME, MAX_VALUE, device_name, in_scope, label, tidy};
use crate::model::{DigestItem, Message, Varbind};

/// Lines of which a service shows as many as it has room for.
#[derive(Debug, Default)]
pub struct CardList {
    lines: Vec<String>,
    /// How many things there are, with or without a line.
    total: u64,
}

impl CardList {
    /// People do not read more lines than this in a chat.
    pub(super) const CHAT_LINES: usize = 20;

    /// The long form, for a service with room: a digest's messages, or else any trap's varbinds.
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
        // A superseded raise is left out, or it would send someone after a fault that is over.
        let mut items: Vec<_> = items.iter().filter(|item| !item.superseded).collect();
        items.sort_by_key(|item| Reverse(item.severity));

        Self {
            total: folded.max(items.len() as u64),
            lines: items.into_iter().map(digest_line).collect(),
        }
    }

    pub(super) fn of_varbinds<'a>(varbinds: impl IntoIterator<Item = &'a Varbind>) -> Self {
        let lines: Vec<_> = varbinds.into_iter().map(varbind_line).collect();
        Self {
            total: lines.len() as u64,
            lines,
        }
    }

    /// The first lines, escaped, and then "and N more". With a line break each they take at most
    /// `bytes`. Counting bytes is safe, because no service counts a text as longer than that.
    pub(super) fn fit(
        &self,
        lines: usize,
        bytes: usize,
        escape: impl Fn(&str) -> String,
    ) -> Vec<String> {
        // Room is kept for the longest "and N more" that could be needed.
        let mut room = bytes.saturating_sub(and_more(self.total).len() + 1);
        let mut shown = Vec::new();
        for line in self.lines.iter().take(lines) {
            let line = escape(line);
            let Some(rest) = room.checked_sub(line.len() + 1) else {
                break;
            };
            room = rest;
            shown.push(line);
        }

        let left_out = self.total - shown.len() as u64;
        if left_out > 0 {
            shown.push(and_more(left_out));
        }
        shown
    }
}

fn digest_line(item: &DigestItem) -> String {
    let label = label(item.status, item.severity, item.reason);
    let device = device_name(item.device, item.device_name.as_deref());
    let device = in_scope(device, item.scope.as_deref());
    format!("{label} {device}: {}", tidy(&item.summary, MAX_VALUE))
}

fn varbind_line(varbind: &Varbind) -> String {
    let name = tidy(&varbind.instance(), MAX_NAME);
    format!("{name} = {}", tidy(&varbind.text, MAX_VALUE))
}

fn and_more(count: u64) -> String {
    format!("and {count} more")
}
