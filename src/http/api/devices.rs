//! Lists the devices, and asks one on an operator's word.

use std::net::IpAddr;

use axum::{
    Json,
    extract::{Path, State, rejection::PathRejection},
    http::StatusCode,
};
use serde::{Deserialize, Serialize};

use super::{
    ApiError, JsonReply,
    filter::DeviceFilter,
    known_devices::{AskingState, DeviceItem, DeviceWalk},
    page::{self, Page},
    params::{self, Params},
};
use crate::{
    daemon::Handle,
    model::{Port, clip},
    source::Problem,
};

/// A factory's default sysName can be on a thousand devices.
const NAMESAKES_SHOWN: usize = 5;

#[derive(Serialize)]
pub struct DeviceList {
    #[serde(flatten)]
    page: Page<DeviceItem>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub struct AskedDevice {
    /// Whether it answered every question.
    pub ok: bool,
    #[serde(flatten)]
    pub device: DeviceItem,
    pub ports: Vec<Port>,
}

pub async fn list(State(daemon): State<Handle>, mut params: Params) -> JsonReply<DeviceList> {
    let limit = page::limit(&mut params)?;
    let after = params.one("cursor", params::address)?;
    let device = params.one("device", DeviceFilter::read)?;
    let states = params.keywords::<AskingState>("asking")?;
    params.finish()?;

    let is_wanted = |item: &DeviceItem| {
        (states.is_empty() || states.contains(&item.asking))
            && device.as_ref().is_none_or(|device| is_match(device, item))
    };
    // One more than the limit shows whether there is another page.
    let mut items = find(&daemon, after, limit + 1, is_wanted).await?;
    let next = (items.len() > limit).then(|| items[limit - 1].address.to_string());
    items.truncate(limit);

    let mut warnings = Vec::new();
    if let Some(device) = device.filter(|_| items.is_empty()) {
        warnings.extend(device.doubt(&daemon).await?.map(|doubt| doubt.to_string()));
    }
    Ok(Json(DeviceList {
        page: Page { items, next },
        warnings,
    }))
}

fn is_match(filter: &DeviceFilter, item: &DeviceItem) -> bool {
    match filter {
        DeviceFilter::Network(network) => network.contains(&item.address),
        DeviceFilter::Name(name) => item.is_named(name),
    }
}

/// At most `count` of the devices after an address.
async fn find(
    daemon: &Handle,
    after: Option<IpAddr>,
    count: usize,
    is_wanted: impl Fn(&DeviceItem) -> bool,
) -> Result<Vec<DeviceItem>, ApiError> {
    let mut found = Vec::new();
    let mut walk = DeviceWalk::after(daemon, after);
    while found.len() < count
        && let Some(items) = walk.next().await?
    {
        found.extend(items.into_iter().filter(&is_wanted));
    }

    found.truncate(count);
    Ok(found)
}

pub async fn ask(
    State(daemon): State<Handle>,
    name: Result<Path<String>, PathRejection>,
) -> JsonReply<AskedDevice> {
    let Path(name) = name.map_err(ApiError::bad_request)?;
    let address = match DeviceFilter::read(name.trim())? {
        DeviceFilter::Name(name) => address_of(&daemon, name).await?,
        DeviceFilter::Network(one) if one.prefix_len() == one.max_prefix_len() => one.addr(),
        DeviceFilter::Network(network) => {
            let cause = format!("{network} is a network; name one device");
            return Err(ApiError::bad_request(cause));
        }
    };

    // For an alias, the device is asked at its own address.
    let config = daemon.config();
    let knowledge = &config.knowledge;
    let device = knowledge.devices.at(address);
    let address = device.address;
    let known = daemon.ask_device(address).await?;

    let open_alerts = daemon
        .core
        .ask(move |engine, _| engine.alerts().open().count_of(address))
        .await?;
    let item = DeviceItem::of(&known, open_alerts, knowledge);
    Ok(Json(AskedDevice {
        ok: item.asking == AskingState::Ok,
        device: item,
        ports: known.facts.ports(&device, &knowledge.ports),
    }))
}

async fn address_of(daemon: &Handle, name: String) -> Result<IpAddr, ApiError> {
    let named = find(daemon, None, NAMESAKES_SHOWN, |item| item.is_named(&name)).await?;
    let shown = clip(&name, 80).into_owned();

    match &named[..] {
        [one] => Ok(one.address),
        [] => {
            let doubt = DeviceFilter::Name(name).doubt(daemon).await?;
            let hint = doubt.and_then(|doubt| doubt.hint);
            let problem = Problem::new(format!("no device is named `{shown}`"))
                .hint(hint.unwrap_or_else(|| "give its address".into()));
            Err(ApiError::not_found(problem))
        }
        several => {
            let addresses: Vec<_> = several.iter().map(|one| one.address.to_string()).collect();
            let problem =
                Problem::new(format!("several devices are named `{shown}`")).hint(format!(
                    "give the address of one, such as {}",
                    addresses.join(" or ")
                ));
            Err(ApiError::new(StatusCode::CONFLICT, problem))
        }
    }
}
