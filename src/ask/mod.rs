//! Asks devices over SNMP, and the system's resolver for their names.
//!
//! What to send and how to read it is decided in `snmp`. This is the part that waits.

mod exchange;
mod pacer;
mod resolver;
mod sockets;
#[cfg(test)]
mod tests;
mod turns;

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use self::{
    exchange::{Exchange, Failure, Network},
    resolver::Resolver,
};
use crate::{
    model::{Question, Text},
    rules::Poll,
    snmp::{Credentials, Inquiry, Reply},
};

/// How long a device may take over all the requests of one question.
const MAX_QUESTION_TIME: Duration = Duration::from_secs(60);

/// Clones share their sockets and their limits.
#[derive(Clone)]
pub struct Client {
    network: Arc<Network>,
    resolver: Resolver,
}

impl Client {
    /// Opens nothing until a device is asked.
    pub fn new() -> Self {
        Self {
            network: Arc::new(Network::new()),
            resolver: Resolver::new(),
        }
    }

    /// Always ends, and for a mute device in three seconds.
    ///
    /// Questions to one device take turns request by request, so a short one does not wait for the
    /// end of a long one.
    pub async fn ask(&self, poll: &Arc<Poll>, question: &Question) -> Reply {
        let mut inquiry = Inquiry::new(question, &poll.credentials);
        if let Some(cause) = refusal(poll, question) {
            inquiry.stop(&cause);
        }

        let agent = SocketAddr::new(question.device.to_canonical(), poll.port);
        let context = question.context.as_deref().unwrap_or_default();
        let mut exchange = Exchange::new(&self.network, agent, &poll.credentials, context);

        while let Some(request) = inquiry.request() {
            if exchange.time_taken > MAX_QUESTION_TIME {
                inquiry.stop("the device answers too slowly; the rest is left out");
                break;
            }

            match exchange.send(&request).await {
                Ok(response) => inquiry.take(response),
                Err(Failure::Silence(cause)) => inquiry.take_silence(&cause),
                Err(Failure::Refused(cause) | Failure::Unsent(cause)) => inquiry.stop(&cause),
            }
        }

        if exchange.has_answered {
            inquiry.note_sign_of_life();
        }
        inquiry.into_reply()
    }

    /// The name that the system's resolver has for an address.
    pub async fn reverse_name(&self, address: IpAddr) -> Option<Text> {
        self.resolver.name_of(address.to_canonical()).await
    }
}

/// Why nothing may be sent for this question.
fn refusal(poll: &Poll, question: &Question) -> Option<String> {
    let address = question.device.to_canonical();
    let (is_link_local, is_broadcast) = match address {
        IpAddr::V4(address) => (address.is_link_local(), address.is_broadcast()),
        IpAddr::V6(address) => (address.is_unicast_link_local(), false),
    };

    if !poll.covers(address) {
        Some(format!("{address} is not in the [[poll]]'s `networks`"))
    } else if is_link_local {
        Some(format!(
            "{address} is link-local, and so is not asked; list the device by another address, \
             with this one in `aliases`"
        ))
    } else if is_broadcast || address.is_multicast() || address.is_unspecified() {
        Some(format!("{address} is not the address of one device"))
    } else if question.context.is_some() && !matches!(poll.credentials, Credentials::V3(_)) {
        Some("a context can be asked only over SNMPv3; give the [[poll]] a `user`".into())
    } else {
        None
    }
}
