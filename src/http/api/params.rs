//! Reads a request's query, path and body. A slip is an error: a misspelt filter that was ignored
//! would give an answer that looks right.

use std::{convert::Infallible, time::Duration};

use axum::{
    body::{Body, to_bytes},
    extract::{FromRequestParts, Path},
    http::{StatusCode, request::Parts},
};
use serde::de::DeserializeOwned;

use super::Error;
use crate::{
    model::{Id, Keyword, Time, clip},
    source::{Problem, parse_duration, parse_keyword},
};

/// The largest body is a silence with its comment.
pub const MAX_BODY: usize = 16 << 10;
const BODY_TIME: Duration = Duration::from_secs(10);
/// A filter is tried on every alert and event, so its size is bounded too.
const LONGEST_VALUE: usize = 1_000;

pub struct Params {
    given: Vec<(String, String)>,
    known: Vec<&'static str>,
}

impl<S: Sync> FromRequestParts<S> for Params {
    type Rejection = Infallible;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Infallible> {
        let query = request.uri.query().unwrap_or_default().as_bytes();
        Ok(Self {
            given: url::form_urlencoded::parse(query).into_owned().collect(),
            known: Vec::new(),
        })
    }
}

impl Params {
    /// An empty value, as a form sends it, counts as none.
    fn take(&mut self, name: &'static str) -> Vec<String> {
        self.known.push(name);
        let values = self.given.extract_if(.., |(given, _)| given == name);
        values
            .map(|(_, value)| value.trim().to_owned())
            .filter(|value| !value.is_empty())
            .collect()
    }

    pub fn one<T>(
        &mut self,
        name: &'static str,
        read: impl FnOnce(&str) -> Result<T, Problem>,
    ) -> Result<Option<T>, Error> {
        let value = match &self.take(name)[..] {
            [] => Ok(None),
            [value] if value.len() <= LONGEST_VALUE => read(value).map(Some),
            [_] => Err(Problem::new(format!(
                "it may have up to {LONGEST_VALUE} bytes"
            ))),
            _ => Err(Problem::new("it is given twice")),
        };
        value.map_err(|problem| Error::bad_request(format!("{name}: {problem}")))
    }

    pub fn text(&mut self, name: &'static str) -> Result<Option<String>, Error> {
        self.one(name, |text| Ok(text.into()))
    }

    /// With commas between them, or the parameter repeated.
    pub fn keywords<K: Keyword + Ord>(&mut self, name: &'static str) -> Result<Vec<K>, Error> {
        let values = self.take(name);
        let words = values.iter().flat_map(|value| value.split(','));
        let mut keywords = words
            .map(|word| parse_keyword(name, word))
            .collect::<Result<Vec<_>, _>>()?;
        keywords.sort();
        keywords.dedup();
        Ok(keywords)
    }

    /// Once every parameter of the route has been taken.
    pub fn finish(self) -> Result<(), Error> {
        match self.given.first() {
            Some((name, _)) => Err(Problem::unknown("parameter", name, self.known).into()),
            None => Ok(()),
        }
    }
}

fn not_a(what: &str, text: &str) -> Problem {
    Problem::new(format!("`{}` is not {what}", clip(text, 80)))
}

pub fn id(text: &str) -> Result<Id, Problem> {
    text.parse()
        .map_err(|_| not_a("an id", text).hint("an id is sixteen hex digits"))
}

pub fn count(text: &str) -> Result<usize, Problem> {
    text.parse()
        .ok()
        .filter(|count| *count > 0)
        .ok_or_else(|| not_a("a number from 1 up", text))
}

pub fn boolean(text: &str) -> Result<bool, Problem> {
    text.to_lowercase()
        .parse()
        .map_err(|_| not_a("true or false", text))
}

/// A time, or a span back from `now`.
pub fn past_time(text: &str, now: Time) -> Result<Time, Problem> {
    let ago = |span: Duration| Time::from_millis(now.millis() - span.as_millis() as i64);
    // In a query, the + of an offset reads as a space unless it was escaped.
    let time = text.parse().or_else(|_| text.replace(' ', "+").parse());
    time.or_else(|_| parse_duration(text).map(ago))
        .map_err(|_| {
            not_a("a time", text).hint("write it as 2026-12-18T10:00:00Z, or as a span such as 2h")
        })
}

/// The `{id}` of a route.
pub struct Subject(pub Id);

impl<S: Send + Sync> FromRequestParts<S> for Subject {
    type Rejection = Error;

    async fn from_request_parts(request: &mut Parts, state: &S) -> Result<Self, Error> {
        let path = Path::<String>::from_request_parts(request, state).await;
        Ok(Self(id(&path.map_err(Error::bad_request)?)?))
    }
}

pub async fn json<T: DeserializeOwned>(body: Body) -> Result<T, Error> {
    let late = |_| {
        Error::new(
            StatusCode::REQUEST_TIMEOUT,
            "the body took too long to arrive",
        )
    };
    let bytes = tokio::time::timeout(BODY_TIME, to_bytes(body, MAX_BODY))
        .await
        .map_err(late)?;
    let bytes = bytes.map_err(|_| Error::too_large())?;
    // Windows tools put a byte order mark before the files that they save.
    let json = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    serde_json::from_slice(json).map_err(|error| Error::bad_request(format!("bad body: {error}")))
}
