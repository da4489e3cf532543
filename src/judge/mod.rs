//! All that is needed to say what a notification means.
#![deny(clippy::disallowed_methods)]

use std::{net::IpAddr, sync::Arc};

use crate::{
    mib::Catalog,
    model::{Reading, Secret, Trap},
    rules::{self, Devices, RuleSet},
    snmp::Notification,
};

pub struct Knowledge {
    pub catalog: Arc<Catalog>,
    pub devices: Devices,
    pub rules: RuleSet,
    /// A target forwards traps under the community that they came with.
    pub keeps_community: bool,
}

impl Knowledge {
    /// Appends all that `read` depends on besides the sender, so that its result can be reused.
    pub fn write_identity(&self, notification: &Notification, out: &mut Vec<u8>) {
        notification.write_identity(out);
        out.extend_from_slice(self.community(notification).unwrap_or_default());
    }

    fn community<'a>(&self, notification: &Notification<'a>) -> Option<&'a [u8]> {
        notification.community.filter(|_| self.keeps_community)
    }

    pub fn read(&self, sender: IpAddr, notification: &Notification) -> Reading {
        let contents = notification.contents();
        let device = self.devices.resolve(sender, contents.agent_address);
        let trap = Trap {
            version: Some(notification.version),
            inform: notification.inform.is_some(),
            user: notification.user.map(Into::into),
            community: self
                .community(notification)
                .map(|name| Secret::new(&String::from_utf8_lossy(name))),
            ..rules::describe(&self.catalog, &device, contents)
        };
        Reading {
            verdict: self.rules.judge(&trap),
            trap,
        }
    }
}
