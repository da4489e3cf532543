//! Silences that operators add, and the config's weekly windows beside them.

use axum::{Json, body::Body, extract::State, http::StatusCode};
use serde::{Deserialize, Serialize};

use super::{
    Error, Reply, alerts,
    filter::Device,
    operate,
    page::{Listed, Page, Paging},
    params::{self, Params, Subject},
};
use crate::{
    alerts::{Silence, SilenceMatcher, Window},
    daemon::Handle,
    engine::{Engine, Operation},
    mib::Catalog,
    model::{Id, Labels, Moment, Reading, Text, Time},
    source::{Problem, parse_duration, parse_keyword},
};

#[derive(Serialize)]
pub struct Silences {
    #[serde(flatten)]
    pub page: Page<SilenceItem>,
    pub windows: Vec<WindowItem>,
}

#[derive(Serialize, Deserialize)]
pub struct SilenceItem {
    pub id: Id,
    #[serde(flatten)]
    pub matcher: SilenceMatcher,
    pub starts: Time,
    pub ends: Time,
    pub active: bool,
    pub comment: Option<Text>,
}

#[derive(Serialize, Deserialize)]
pub struct WindowItem {
    pub name: Text,
    #[serde(flatten)]
    pub matcher: SilenceMatcher,
    pub schedule: String,
    pub active: bool,
}

/// An unknown field is refused, since leaving it out would silence more than was meant.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct NewSilence {
    pub alert: Option<Id>,
    pub device: Option<Text>,
    pub trap: Option<Text>,
    pub key: Option<Text>,
    pub severity: Option<Text>,
    pub labels: Labels,
    pub all: bool,
    pub starts: Option<Time>,
    pub duration: Option<Text>,
    pub ends: Option<Time>,
    pub comment: Option<Text>,
}

impl SilenceItem {
    fn of(
        Silence {
            id,
            matcher,
            starts,
            ends,
            comment,
        }: Silence,
        now: Moment,
    ) -> Self {
        let active = starts.tick <= now.tick;
        Self {
            id,
            matcher,
            starts: starts.time,
            ends: ends.time,
            active,
            comment,
        }
    }
}

impl Listed for SilenceItem {
    fn id(&self) -> Id {
        self.id
    }

    fn reading(&self) -> Option<&Reading> {
        None
    }
}

impl NewSilence {
    fn matcher(&self, catalog: &Catalog) -> Result<SilenceMatcher, Problem> {
        let severity = |word| parse_keyword("severity", word);
        let device = |text: &str| Device::read(text).map(|_| text.into());
        Ok(SilenceMatcher {
            device: filled(&self.device).map(device).transpose()?,
            trap: filled(&self.trap)
                .map(|text| catalog.known_trap(text))
                .transpose()?,
            key: self.key.clone().filter(|key| !key.is_empty()),
            severity: filled(&self.severity).map(severity).transpose()?,
            labels: self.labels.clone(),
        })
    }

    fn span(&self, now: Moment) -> Result<(Moment, Moment), Problem> {
        let starts = now + (self.starts.unwrap_or(now.time) - now.time);
        let length = match (filled(&self.duration), self.ends) {
            (Some(duration), None) => parse_duration(duration)?,
            (None, Some(ends)) => ends - starts.time,
            _ => return Err(Problem::new("a silence needs either `duration` or `ends`")),
        };
        if length.as_millis() == 0 {
            return Err(Problem::new("the silence would be over before it starts"));
        }
        Ok((starts, starts + length))
    }
}

fn filled(field: &Option<Text>) -> Option<&str> {
    field
        .as_deref()
        .map(str::trim)
        .filter(|text| !text.is_empty())
}

pub async fn list(State(daemon): State<Handle>, mut params: Params) -> Reply<Silences> {
    let paging = Paging::read(&mut params)?;
    params.finish()?;
    let look = move |engine: &Engine, now: Moment| {
        let silences = engine
            .alerts()
            .silences()
            .rev()
            .filter(|silence| silence.id < paging.before);
        let items = silences
            .take(paging.limit + 1)
            .map(|silence| SilenceItem::of(silence.clone(), now));
        let window = |window: &Window| WindowItem {
            name: window.name.clone(),
            matcher: window.matcher.clone(),
            schedule: window.schedule(),
            active: window.covers(now.time),
        };
        let windows = engine
            .alerts()
            .settings()
            .windows
            .iter()
            .map(window)
            .collect();
        Silences {
            page: paging.cut(items.collect(), None),
            windows,
        }
    };
    Ok(Json(daemon.core.ask(look).await?))
}

pub async fn add(
    State(daemon): State<Handle>,
    body: Body,
) -> Result<(StatusCode, Json<SilenceItem>), Error> {
    let new: NewSilence = params::json(body).await?;
    let mut matcher = new.matcher(daemon.config().catalog())?;
    if let Some(device) = &matcher.device
        && !daemon.config().knowledge.devices.could_be(device)
    {
        return Err(Error::bad_request(
            "`device` is no address or network, and no [[device]] has that name",
        ));
    }
    if let Some(id) = new.alert {
        if matcher.device.is_some() || matcher.key.is_some() {
            return Err(Error::bad_request(
                "`alert` stands for a device and a key; give one or the other",
            ));
        }
        let alert = alerts::find(&daemon, id).await?.view;
        (matcher.device, matcher.key) = (Some(alert.device.to_string().into()), Some(alert.key));
    }
    if new.all != (matcher == SilenceMatcher::default()) {
        return Err(Error::bad_request(
            "say what to silence, or else set `all` to silence everything",
        ));
    }
    let now = daemon.clock.now();
    let (starts, ends) = new.span(now)?;
    let comment = filled(&new.comment).map(Text::from);
    let silence = Silence {
        id: daemon.new_id().await?,
        matcher,
        starts,
        ends,
        comment,
    };
    operate(&daemon, Operation::AddSilence(Box::new(silence.clone()))).await?;
    Ok((StatusCode::CREATED, Json(SilenceItem::of(silence, now))))
}

pub async fn end(State(daemon): State<Handle>, Subject(id): Subject) -> Result<StatusCode, Error> {
    operate(&daemon, Operation::EndSilence(id)).await
}
