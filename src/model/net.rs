//! What every station knows of the network.

use std::net::{IpAddr, Ipv6Addr};

pub const TRAP_PORT: u16 = 162;
/// The most that UDP over IPv4 can carry. TCP is held to it too, so that a trap means the same on either.
pub const MAX_DATAGRAM: usize = 65_507;

/// One form for both families. Stored hashes are made from it.
pub fn as_ipv6(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}

/// None unless there are four or sixteen bytes.
pub fn address_from(bytes: &[u8]) -> Option<IpAddr> {
    let ipv4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
    ipv4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from))
        .ok()
}
