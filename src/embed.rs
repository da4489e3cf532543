//! The part of Trapline that another program can call: from a datagram to its meaning.

use std::{fmt, net::IpAddr, path::Path};

use crate::{
    config::{Config, Flags, Origin},
    snmp::{self, Inspected, Received},
};

/// Says what notifications mean, by a config's communities, users, MIBs, devices and rules.
///
/// It opens no socket and keeps no state. So it neither pairs nor deduplicates, answers no inform,
/// and does not hold SNMPv3 messages to their time window. It can be shared between threads.
pub struct Interpreter(Config);

impl Interpreter {
    /// Reads a config file. With `None` it has the built-in MIBs and rules, and takes the
    /// community `public`.
    ///
    /// # Errors
    ///
    /// Every mistake in the config and its rules, one to a line.
    pub fn load(config: Option<&Path>) -> Result<Self, Error> {
        let loaded = Config::load(&Origin::new(config, Flags::default()), &|_, _| {});
        loaded
            .map(Self)
            .map_err(|mistakes| Error(mistakes.to_string()))
    }

    /// The JSON of an event, less the five fields that belong to one arrival of it: `id`, `time`,
    /// `source`, `uptime` and `outcome`.
    ///
    /// # Errors
    ///
    /// The reason for which the daemon would reject the datagram, and its likely mend.
    pub fn read(&self, sender: IpAddr, datagram: &[u8]) -> Result<serde_json::Value, Error> {
        let (sender, mut scratch) = (sender.to_canonical(), Vec::new());
        match snmp::inspect(&self.0.access, sender, datagram, &mut scratch) {
            Inspected {
                refusal: Some(rejection),
                ..
            }
            | Inspected {
                received: Received::Rejected { rejection, .. },
                ..
            } => Err(Error(format!("{}: {}", rejection.reason, rejection.detail))),
            Inspected {
                received: Received::Probe { .. },
                ..
            } => Err(Error("an SNMPv3 discovery probe is no event".into())),
            Inspected {
                received: Received::Notification(notification),
                ..
            } => serde_json::to_value(self.0.knowledge.read(sender, &notification))
                .map_err(|error| Error(error.to_string())),
        }
    }
}

/// What went wrong, in words for a person. It holds no secret.
#[derive(Debug)]
pub struct Error(String);

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Error {}
