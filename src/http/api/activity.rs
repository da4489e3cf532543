//! What has come in since the start: how much, from whom, and what was rejected or has no name.

use std::{collections::BTreeMap, net::IpAddr};

use axum::{Json, extract::State};
use serde::Serialize;

use super::{
    Reply,
    page::Page,
    params::{self, Params},
};
use crate::{
    daemon::{Handle, Reject},
    driver::Activity,
    model::{Keyword, Moment, Severity, Text, Time},
};

const DEFAULT_MINUTES: usize = 60;
const NOISIEST: usize = 20;

#[derive(Serialize)]
pub struct Overview {
    minutes: Vec<Minute>,
    noisiest: Vec<Noisy>,
}

#[derive(Serialize)]
struct Minute {
    start: Time,
    #[serde(flatten)]
    counts: BTreeMap<Severity, u64>,
}

#[derive(Serialize)]
struct Noisy {
    device: IpAddr,
    device_name: Option<Text>,
    count: u64,
}

pub async fn show(State(daemon): State<Handle>, mut params: Params) -> Reply<Overview> {
    let minutes = params
        .one("minutes", params::count)?
        .unwrap_or(DEFAULT_MINUTES);
    params.finish()?;
    let look = move |activity: &Activity, now: Moment| {
        (
            activity.minutes(now.time, minutes),
            activity.devices(now.time),
        )
    };
    let (minutes, devices) = daemon.core.activity(look).await?;
    let config = daemon.config();
    let minute = |(start, counts): (Time, [u64; 4])| Minute {
        start,
        counts: Severity::ALL.iter().copied().zip(counts).collect(),
    };
    let noisy = |(device, count)| Noisy {
        device,
        device_name: config.knowledge.devices.resolve(device, None).name,
        count,
    };
    Ok(Json(Overview {
        minutes: minutes.into_iter().map(minute).collect(),
        noisiest: devices
            .noisiest()
            .into_iter()
            .take(NOISIEST)
            .map(noisy)
            .collect(),
    }))
}

pub async fn rejects(State(daemon): State<Handle>, params: Params) -> Reply<Page<Reject>> {
    Page::by_position(params, daemon.rejects.list()).map(Json)
}

pub async fn unnamed(State(daemon): State<Handle>, params: Params) -> Reply<Page<impl Serialize>> {
    Page::by_position(
        params,
        daemon
            .core
            .activity(|activity, _| activity.unnamed())
            .await?,
    )
    .map(Json)
}
