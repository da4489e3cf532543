//! Lists, a page at a time.

use serde::Serialize;

use super::{
    Error,
    params::{self, Params},
};
use crate::model::{Id, Reading};

const DEFAULT_LIMIT: usize = 100;
pub const MAX_LIMIT: usize = 1_000;
/// A page of huge traps ends early, at about this many bytes.
const MAX_WEIGHT: usize = 4 << 20;

#[derive(Serialize)]
pub struct Page<T> {
    pub items: Vec<T>,
    pub next: Option<String>,
}

/// Which page is wanted of a list that is in falling order of id.
#[derive(Clone, Copy)]
pub struct Paging {
    pub limit: usize,
    pub before: Id,
}

/// An item of such a list.
pub trait Listed {
    fn id(&self) -> Id;

    fn reading(&self) -> Option<&Reading>;
}

impl Paging {
    pub fn read(params: &mut Params) -> Result<Self, Error> {
        let before = params.one("cursor", params::id)?.unwrap_or(Id(u64::MAX));
        Ok(Self {
            limit: limit(params)?,
            before,
        })
    }

    /// The page that `items` start with. If it holds them all, the list goes on below `rest`.
    pub fn cut<T: Listed>(self, mut items: Vec<T>, rest: Option<Id>) -> Page<T> {
        let mut weight = 0;
        let has_room = |item: &&T| {
            let has_room = weight < MAX_WEIGHT;
            weight += item.reading().map_or(0, Reading::weight);
            has_room
        };
        let kept = items.iter().take(self.limit).take_while(has_room).count();
        let next = if kept < items.len() {
            items[..kept].last().map(T::id)
        } else {
            rest
        };
        items.truncate(kept);
        Page {
            items,
            next: next.map(|id| id.to_string()),
        }
    }
}

impl<T> Page<T> {
    /// For a short list whose order shifts. Its cursor is how many to skip.
    pub fn by_position(mut params: Params, all: Vec<T>) -> Result<Self, Error> {
        let (limit, skip) = (
            limit(&mut params)?,
            params.one("cursor", params::count)?.unwrap_or(0),
        );
        params.finish()?;
        let next = Some(skip.saturating_add(limit)).filter(|end| *end < all.len());
        let items = all.into_iter().skip(skip).take(limit).collect();
        Ok(Self {
            items,
            next: next.map(|end| end.to_string()),
        })
    }
}

fn limit(params: &mut Params) -> Result<usize, Error> {
    Ok(params
        .one("limit", params::count)?
        .map_or(DEFAULT_LIMIT, |limit| limit.min(MAX_LIMIT)))
}
