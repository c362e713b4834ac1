//! Events that wait to be stored, with all their text in one buffer.
//!
//! Thousands wait at a time. As strings of their own they would be scattered among the allocations of later requests,
//! which then miss the processor's caches.

use super::Row;
use crate::base::clock::Timestamp;

#[derive(Default)]
pub(super) struct Queue {
    text: String,
    events: Vec<Queued>,
}

struct Queued {
    at: Timestamp,
    succeeded: bool,
    code: Option<&'static str>,
    /// Of each part of its text.
    lengths: [usize; 6],
}

impl Queue {
    pub(super) fn len(&self) -> usize {
        self.events.len()
    }

    pub(super) fn push(&mut self, Row { at, succeeded, code, text }: Row) {
        self.text.extend(text);
        self.events.push(Queued { at, succeeded, code, lengths: text.map(str::len) });
    }

    pub(super) fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        let mut rest = self.text.as_str();
        self.events.iter().map(move |&Queued { at, succeeded, code, lengths }| {
            let text = lengths.map(|length| {
                let part;
                (part, rest) = rest.split_at_checked(length).unwrap_or_default();
                part
            });
            Row { at, succeeded, code, text }
        })
    }
}
