//! Reads datagrams from the network into the inbox, as fast as they come. Nothing here looks inside them.

mod endpoint;
mod inbox;
mod tcp;
mod udp;

use std::{io, net::SocketAddr, sync::Arc};

pub use endpoint::{BindError, Endpoint, Transport};
pub use inbox::{Batch, Datagram, Inbox};
pub use tcp::TcpLimits;
pub use udp::UdpSettings;

/// The way back to a sender.
#[derive(Clone)]
pub enum ReturnPath {
    Udp(udp::ReturnPath),
    Tcp(tokio::sync::mpsc::Sender<Vec<u8>>),
}

impl ReturnPath {
    /// Never waits. An answer that cannot be sent is dropped, and the sender will ask again.
    pub fn send(&self, to: SocketAddr, reply: Vec<u8>) {
        match self {
            Self::Udp(path) => path.send(to, &reply),
            Self::Tcp(connection) => drop(connection.try_send(reply)),
        }
    }
}

/// The bound sockets, each feeding the inbox.
pub struct Listeners {
    /// With the ports that were really given.
    pub endpoints: Vec<Endpoint>,
    udp: Vec<udp::Listener>,
    tcp: Vec<tokio::task::JoinHandle<()>>,
}

impl Listeners {
    /// Must be called within a tokio runtime, which serves TCP.
    pub fn start(
        endpoints: &[Endpoint],
        udp_settings: UdpSettings,
        tcp_limits: TcpLimits,
        inbox: &Arc<Inbox>,
    ) -> Result<Self, BindError> {
        let mut listeners = Self {
            endpoints: Vec::new(),
            udp: Vec::new(),
            tcp: Vec::new(),
        };
        for endpoint in endpoints {
            let mut start = || -> io::Result<()> {
                let socket = endpoint.bind(endpoints)?;
                let address = socket.local_addr()?.as_socket().unwrap_or(endpoint.address);
                match endpoint.transport {
                    Transport::Udp => listeners.udp.push(udp::Listener::start(
                        socket,
                        udp_settings,
                        inbox.clone(),
                    )?),
                    Transport::Tcp => {
                        listeners
                            .tcp
                            .push(tcp::start(socket, tcp_limits, inbox.clone())?)
                    }
                }
                listeners.endpoints.push(Endpoint {
                    address,
                    ..*endpoint
                });
                Ok(())
            };
            match start() {
                Err(error) if endpoint.is_optional(endpoints, &error) => {
                    tracing::warn!("not listening on {endpoint}: this host has no IPv6");
                }
                started => started.map_err(|error| BindError {
                    endpoint: *endpoint,
                    error,
                })?,
            }
        }
        Ok(listeners)
    }

    /// Tells how many datagrams the kernel has dropped for want of room, on all the sockets.
    pub fn drop_counter(&self) -> impl Fn() -> u64 + Send + Sync + use<> {
        let inodes: Vec<_> = self.udp.iter().map(udp::Listener::inode).collect();
        move || udp::kernel_drops(&inodes)
    }

    /// Returns once what the kernel had queued is in the inbox.
    pub fn stop(self) {
        self.tcp.iter().for_each(tokio::task::JoinHandle::abort);
        self.udp.into_iter().for_each(udp::Listener::stop);
    }
}
