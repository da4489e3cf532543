//! How events and items are written: as JSON. Where an `snmp` target needs the incoming community,
//! that follows the JSON after a zero byte, since no JSON of ours may hold it.

use std::sync::Arc;

use serde::Serialize;

use crate::{
    model::{Event, Secret},
    route::Item,
};

pub fn write_json(out: &mut Vec<u8>, value: &impl Serialize) {
    // These types have string keys only, and a Vec takes every write.
    if let Err(error) = serde_json::to_writer(out, value) {
        tracing::error!("cannot encode a record: {error}");
    }
}

pub fn write_event(out: &mut Vec<u8>, event: &Event) {
    write_json(out, event);
    write_community(out, Some(event));
}

pub fn write_item(out: &mut Vec<u8>, item: &Item) {
    write_json(out, item);
    let event = match item {
        Item::Alert(alert) => Some(&alert.raise),
        Item::Outbox(entry) => entry.parcel.message.event.as_ref(),
        _ => None,
    };
    write_community(out, event);
}

fn write_community(out: &mut Vec<u8>, event: Option<&Event>) {
    if let Some(community) = event.and_then(|event| event.trap().community.as_ref()) {
        out.push(0);
        out.extend_from_slice(community.expose().as_bytes());
    }
}

pub fn read_event(bytes: &[u8]) -> serde_json::Result<Event> {
    let (json, community) = split(bytes);
    let mut event = serde_json::from_slice(json)?;
    set_community(Some(&mut event), community);
    Ok(event)
}

pub fn read_item(bytes: &[u8]) -> serde_json::Result<Item> {
    let (json, community) = split(bytes);
    let mut item = serde_json::from_slice(json)?;
    let event = match &mut item {
        Item::Alert(alert) => Some(&mut alert.raise),
        Item::Outbox(entry) => Arc::make_mut(&mut entry.parcel.message).event.as_mut(),
        _ => None,
    };
    set_community(event, community);
    Ok(item)
}

fn split(bytes: &[u8]) -> (&[u8], Option<Secret>) {
    // `contains` is the quick one, and there is seldom anything to find.
    match bytes.contains(&0).then(|| bytes.iter().position(|byte| *byte == 0)).flatten() {
        Some(at) => (&bytes[..at], Some(Secret::new(&String::from_utf8_lossy(&bytes[at + 1..])))),
        None => (bytes, None),
    }
}

fn set_community(event: Option<&mut Event>, community: Option<Secret>) {
    if let (Some(event), Some(_)) = (event, &community) {
        Arc::make_mut(&mut event.reading).trap.community = community;
    }
}
