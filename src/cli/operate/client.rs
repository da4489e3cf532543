//! Asks the daemon, and says plainly why if that fails.

use std::{error::Error, fmt, time::Duration};

use reqwest::{Method, StatusCode, redirect};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use tokio::runtime::{self, Runtime};

use super::{Fallible, find::Contact};
use crate::{
    http::api::{ErrorBody, MAX_LIMIT},
    model::{Id, one_line},
    sinks::install_provider,
    source::Diagnostic,
};

const CONNECT_TIME: Duration = Duration::from_secs(5);
/// Longer than a wait for events, and a search after it.
const READ_TIME: Duration = Duration::from_secs(60);
/// A reload may have thousands of MIBs to compile.
const CHANGE_TIME: Duration = Duration::from_secs(600);
/// Many times the largest page.
const MAX_REPLY: usize = 256 << 20;

pub type Query = Vec<(&'static str, String)>;

pub struct Client {
    contact: Contact,
    http: reqwest::Client,
    runtime: Runtime,
}

/// A list, its items as the daemon wrote them.
#[derive(Serialize, Deserialize)]
pub struct List {
    pub items: Vec<Box<RawValue>>,
    pub next: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub latest: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub windows: Option<Vec<Box<RawValue>>>,
}

/// The daemon understood, and said no.
#[derive(Debug)]
pub struct Refused(pub ErrorBody);

impl fmt::Display for Refused {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&one_line(&self.0.error))?;
        let mut mistakes = self.0.mistakes.iter().cloned().map(Diagnostic::from);
        mistakes.try_for_each(|mistake| write!(f, "\n{mistake}"))
    }
}

impl Error for Refused {}

impl Client {
    pub fn new(contact: Contact) -> Fallible<Self> {
        install_provider();
        let builder = reqwest::Client::builder()
            .connect_timeout(CONNECT_TIME)
            .redirect(redirect::Policy::none());
        let http = match contact.url.scheme() {
            // A proxy would see the token. And the machine may have no root certificates.
            "http" => builder.no_proxy().tls_certs_only([]).build()?,
            _ => builder.build()?,
        };
        let runtime = runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        Ok(Self {
            contact,
            http,
            runtime,
        })
    }

    pub fn get(&self, path: &[&str]) -> Fallible<String> {
        self.runtime
            .block_on(self.ask(Method::GET, path, &[], None))
    }

    pub fn change(
        &self,
        method: Method,
        path: &[&str],
        query: &[(&str, String)],
        body: Option<String>,
    ) -> Fallible<String> {
        self.runtime.block_on(self.ask(method, path, query, body))
    }

    /// Turns pages until there are `limit` items, or no more.
    pub fn list(&self, route: &str, mut query: Query, limit: usize) -> Fallible<List> {
        let page = |query: &Query, room: usize| -> Fallible<List> {
            let query = [&query[..], &[("limit", room.min(MAX_LIMIT).to_string())]].concat();
            read(
                &self
                    .runtime
                    .block_on(self.ask(Method::GET, &[route], &query, None))?,
            )
        };
        let mut list = page(&query, limit)?;
        while list.items.len() < limit
            && let Some(cursor) = list.next.take()
        {
            query.retain(|(name, _)| !matches!(*name, "cursor" | "wait"));
            query.push(("cursor", cursor));
            let more = page(&query, limit - list.items.len())?;
            list.items.extend(more.items);
            list.next = more.next;
        }
        Ok(list)
    }

    async fn ask(
        &self,
        method: Method,
        path: &[&str],
        query: &[(&str, String)],
        body: Option<String>,
    ) -> Fallible<String> {
        let Contact {
            url: base,
            token,
            reads_openly,
        } = &self.contact;
        let mut url = base.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().extend(["api", "v1"]).extend(path);
        }
        if !query.is_empty() {
            url.query_pairs_mut().extend_pairs(query);
        }
        let is_read = method == Method::GET;
        let mut request =
            self.http
                .request(method, url)
                .timeout(if is_read { READ_TIME } else { CHANGE_TIME });
        if let Some(token) = token.as_ref().ok().filter(|_| !(is_read && *reads_openly)) {
            request = request.bearer_auth(token.expose().trim());
        }
        if let Some(body) = body {
            request = request
                .header("content-type", "application/json")
                .body(body);
        }

        let silent = |error: reqwest::Error| {
            let first: &dyn Error = &error;
            let cause = std::iter::successors(Some(first), |error| (*error).source())
                .last()
                .unwrap_or(first);
            format!("no daemon answers at {base}: {cause}; is `trapline run` running there?")
        };
        let mut reply = request.send().await.map_err(silent)?;
        let mut bytes = Vec::new();
        while bytes.len() < MAX_REPLY
            && let Some(chunk) = reply.chunk().await.map_err(silent)?
        {
            bytes.extend_from_slice(&chunk);
        }
        let (status, text) = (reply.status(), String::from_utf8_lossy(&bytes));
        if status.is_success() {
            return Ok(text.into_owned());
        }
        let refused = serde_json::from_str(&text).map(Refused);
        let refused =
            refused.map_err(|_| format!("{base} answered {status}, and not as Trapline does"))?;
        Err(match (status, token) {
            (StatusCode::UNAUTHORIZED, Err(hint)) => format!("{refused}: {hint}").into(),
            (StatusCode::UNAUTHORIZED, Ok(_)) => format!(
                "{refused}; if the daemon's config has a `token`, name that file with --config or \
                 put the token in TRAPLINE_TOKEN"
            )
            .into(),
            _ => refused.into(),
        })
    }
}

pub fn read<'a, T: Deserialize<'a>>(json: &'a str) -> Fallible<T> {
    serde_json::from_str(json).map_err(|error| {
        let error = error.to_string();
        format!(
            "cannot read the answer ({}); is that Trapline, and this version?",
            one_line(&error)
        )
        .into()
    })
}

pub fn read_all<'a, T: Deserialize<'a>>(items: &'a [Box<RawValue>]) -> Fallible<Vec<T>> {
    items.iter().map(|item| read(item.get())).collect()
}
