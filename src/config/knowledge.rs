//! All that is needed to say what a notification means.

use std::{net::IpAddr, sync::Arc};

use crate::{
    mib::Catalog,
    model::{Reading, Trap},
    rules::{self, Devices, RuleSet},
    snmp::Notification,
};

pub struct Knowledge {
    pub catalog: Arc<Catalog>,
    pub devices: Devices,
    pub rules: RuleSet,
}

impl Knowledge {
    /// Depends only on the sender and the notification's identity, so the result can be reused.
    pub fn read(&self, sender: IpAddr, notification: &Notification) -> Reading {
        let contents = notification.contents();
        let device = self.devices.resolve(sender, contents.agent_address);
        let trap = Trap {
            version: Some(notification.version),
            inform: notification.inform.is_some(),
            user: notification.user.map(Into::into),
            ..rules::describe(&self.catalog, &device, contents)
        };
        Reading { verdict: self.rules.judge(&trap), trap }
    }
}
