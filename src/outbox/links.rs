//! The links from messages to the console.

use crate::model::{Id, Text};

/// Each link is None unless `public_url` is set.
pub(super) struct Links {
    public_url: Option<Text>,
}

impl Links {
    pub(super) fn new(public_url: Option<Text>) -> Self {
        Self { public_url }
    }

    pub(super) fn alerts(&self) -> Option<Text> {
        Some(format!("{}/#/alerts", self.base()?).into())
    }

    pub(super) fn alert(&self, id: Id) -> Option<Text> {
        Some(format!("{}/#/alerts/{id}", self.base()?).into())
    }

    pub(super) fn event(&self, id: Id) -> Option<Text> {
        Some(format!("{}/#/events/{id}", self.base()?).into())
    }

    fn base(&self) -> Option<&str> {
        Some(self.public_url.as_ref()?.trim_end_matches('/'))
    }
}
