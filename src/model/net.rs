//! Network constants and address conversions that every station shares.

use std::net::{IpAddr, Ipv6Addr};

pub const TRAP_PORT: u16 = 162;
/// The most that UDP over IPv4 can carry. TCP has the same limit, so that both accept the same
/// traps.
pub const MAX_DATAGRAM: usize = 65_507;

/// Either family as an IPv6 address. Stored hashes are made from this form.
pub fn as_ipv6(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}

/// None unless there are four or sixteen bytes.
pub fn address_from(bytes: &[u8]) -> Option<IpAddr> {
    if let Ok(octets) = <[u8; 4]>::try_from(bytes) {
        return Some(octets.into());
    }
    <[u8; 16]>::try_from(bytes).ok().map(IpAddr::from)
}
