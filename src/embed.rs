//! The part of Trapline that another program can call: from a datagram to its meaning.

use std::{fmt, net::IpAddr, path::Path};

use crate::{
    config::{Config, Flags, Origin},
    snmp::{self, Inspected, Received, Rejection},
};

/// Says what notifications mean, by a config's communities, users, MIBs, devices and rules.
///
/// It opens no socket and keeps no state. So it does not pair or deduplicate traps, answer informs,
/// or check the time window of SNMPv3 messages. It can be shared between threads.
pub struct Interpreter(Config);

impl Interpreter {
    /// Reads a config file. With `None` it has the built-in MIBs and rules, and takes the
    /// community `public`.
    ///
    /// # Errors
    ///
    /// Every mistake in the config and its rules, one to a line.
    pub fn load(config: Option<&Path>) -> Result<Self, Error> {
        let origin = Origin::new(config, Flags::default());
        match Config::load(&origin, &|_, _| {}) {
            Ok(config) => Ok(Self(config)),
            Err(mistakes) => Err(Error(mistakes.to_string())),
        }
    }

    /// The JSON of an event, less the five fields that belong to one arrival of it: `id`, `time`,
    /// `source`, `uptime` and `outcome`.
    ///
    /// # Errors
    ///
    /// The reason for which the daemon would reject the datagram, and its likely fix.
    pub fn read(&self, sender: IpAddr, datagram: &[u8]) -> Result<serde_json::Value, Error> {
        let sender = sender.to_canonical();
        let mut scratch = Vec::new();
        let Inspected { received, refusal } =
            snmp::inspect(&self.0.access, sender, datagram, &mut scratch);

        // `inspect` decodes v1 and v2c whatever the community, which the daemon would not.
        if let Some(rejection) = refusal {
            return Err(Error::rejected(&rejection));
        }
        let notification = match received {
            Received::Notification(notification) => notification,
            Received::Rejected { rejection, .. } => return Err(Error::rejected(&rejection)),
            Received::Probe { .. } => {
                return Err(Error("an SNMPv3 discovery probe is no event".into()));
            }
        };

        let reading = self.0.knowledge.read(sender, None, &notification);
        serde_json::to_value(reading).map_err(|error| Error(error.to_string()))
    }
}

/// What went wrong, in words for a person. It holds no secret.
#[derive(Debug)]
pub struct Error(String);

impl Error {
    fn rejected(rejection: &Rejection) -> Self {
        Self(format!("{}: {}", rejection.reason, rejection.detail))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Error {}
