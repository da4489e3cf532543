//! Asks devices over SNMP, and the system's resolver for their names.

use std::{net::IpAddr, sync::Arc};

use crate::{
    model::{Question, Text},
    rules::Poll,
    snmp::Reply,
};

/// Clones share their sockets and their limits.
#[derive(Clone)]
pub struct Client {}

impl Client {
    /// Opens nothing until a device is asked.
    pub fn new() -> Self {
        Self {}
    }

    pub async fn ask(&self, _poll: &Arc<Poll>, _question: &Question) -> Reply {
        Reply {
            error: Some("this build cannot ask devices".into()),
            ..Reply::default()
        }
    }

    pub async fn reverse_name(&self, _address: IpAddr) -> Option<Text> {
        None
    }
}
