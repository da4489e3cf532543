//! What a device is asked.

use std::net::IpAddr;

use super::{
    oids::*,
    pointers::{Pointers, is_of_default_context},
};
use crate::{
    mib::Catalog,
    model::{Oid, Question, Trap},
    snmp::oids::SYS_UP_TIME,
};

/// Asks for all that is kept of a device.
pub fn survey(device: IpAddr) -> Question {
    let columns = PORT_COLUMNS.into_iter().chain([ENT_PHYSICAL_NAME]);
    Question {
        device,
        context: None,
        get: [SYS_NAME, SYS_LOCATION, SYS_UP_TIME].map(Oid::new).into(),
        walk: columns.map(Oid::new).collect(),
    }
}

/// Asks in one request for the device's name, and for the rows that a trap points at.
pub fn glance(trap: &Trap, catalog: &Catalog) -> Question {
    let mut get = vec![Oid::new(SYS_NAME), Oid::new(SYS_LOCATION)];
    if is_of_default_context(trap) {
        let pointers = Pointers::of(trap, catalog);
        if let Some(index) = pointers.interface {
            let columns = [IF_NAME, IF_DESCR, IF_ALIAS, IF_ADMIN_STATUS];
            get.extend(columns.map(|column| Oid::new(column).child(&[index])));
        }
        if let Some(index) = pointers.entity {
            get.push(Oid::new(ENT_PHYSICAL_NAME).child(&[index]));
        }
    }

    Question {
        device: trap.device,
        context: None,
        get,
        walk: Vec::new(),
    }
}
