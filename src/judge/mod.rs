//! Names a notification and judges it. This is the hot path, and it is pure.
#![deny(clippy::disallowed_methods)]

use std::{net::IpAddr, sync::Arc};

use crate::{
    mib::{self, Catalog},
    model::{Reading, Secret, Text, Trap},
    rules::{Device, Devices, RuleSet},
    snmp::{Contents, Notification},
};

/// All that the config contributes to a trap's meaning.
pub struct Knowledge {
    pub catalog: Arc<Catalog>,
    pub devices: Devices,
    pub rules: RuleSet,
    /// Whether a target forwards traps under the community that they came with.
    pub keeps_community: bool,
}

impl Knowledge {
    /// Appends all that `read` depends on besides the sender, so that its result can be reused.
    pub fn write_identity(&self, notification: &Notification, out: &mut Vec<u8>) {
        notification.write_identity(out);
        out.extend_from_slice(self.community(notification).unwrap_or_default());
    }

    fn community<'a>(&self, notification: &Notification<'a>) -> Option<&'a [u8]> {
        // A community is a secret, so a trap holds it only if a target needs it.
        if self.keeps_community {
            notification.community
        } else {
            None
        }
    }

    /// Names and judges a notification.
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
            ..describe(&self.catalog, &device, contents)
        };

        let verdict = self.rules.judge(&trap);
        Reading { verdict, trap }
    }
}

/// Names a notification and its varbinds.
///
/// The fields that say how it was sent, such as its version and user, are left for the caller.
pub fn describe(catalog: &Catalog, device: &Device, contents: Contents) -> Trap {
    let definition = contents
        .oid
        .as_ref()
        .and_then(|oid| catalog.notification(oid));
    let varbinds = contents
        .bindings
        .iter()
        .map(|binding| catalog.varbind(binding, device.charset))
        .collect();

    // A standard trap belongs to no vendor, but SNMPv1 says whose agent sent it.
    let mut owners = contents.oid.iter().chain(&contents.enterprise);
    let vendor = owners
        .find(|oid| mib::enterprise(oid).is_some())
        .and_then(|oid| mib::vendor(oid));

    Trap {
        device: device.address,
        device_name: device.name.clone(),
        labels: device.labels.clone(),
        agent_address: contents.agent_address,
        enterprise: contents.enterprise,
        version: None,
        inform: false,
        user: None,
        oid: contents.oid,
        name: definition.map(|found| found.name().into()),
        module: definition.map(|found| found.module().into()),
        vendor: vendor.map(Text::const_new),
        varbinds,
        quirks: contents.quirks,
        community: None,
    }
}
