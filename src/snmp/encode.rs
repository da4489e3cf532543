//! Writes PDUs and their v1 and v2c envelope.
//!
//! `rasn`'s stock types write whatever they can hold. Some things that devices send must be echoed
//! or forwarded but do not fit those types, such as a five-byte request id. They pass as `Any`.

use std::net::IpAddr;

use rasn::types::Any;
use rasn_smi::v2 as smi;

use super::{Binding, Value, ber::tag, pdu::Pdu, varbinds};
use crate::model::MAX_DATAGRAM;

/// No request id that a sender could match is longer than a padded 64-bit number.
const MAX_REQUEST_ID_BYTES: usize = 9;

/// Encodes a value with `rasn`.
pub fn stock(value: &impl rasn::Encode) -> Vec<u8> {
    rasn::ber::encode(value).expect("BER can write every number, string and sequence")
}

/// Puts a tag and a length before `body`.
pub fn field(tag: u8, body: &[u8]) -> Vec<u8> {
    if let Ok(short @ 0..0x80) = u8::try_from(body.len()) {
        return [&[tag, short], body].concat();
    }

    // The long form gives the number of digits, and then the digits without leading zeros.
    let digits = body.len().to_be_bytes();
    let digits = &digits[body.len().leading_zeros() as usize / 8..];
    [&[tag, 0x80 | digits.len() as u8], digits, body].concat()
}

pub fn oid(arcs: &[u32]) -> Vec<u8> {
    // The first two arcs share one number.
    let mut arcs = arcs.iter().copied().map(u64::from);
    let first = arcs.next().map(|root| root * 40 + arcs.next().unwrap_or(0));

    let mut body = Vec::new();
    for arc in first.into_iter().chain(arcs) {
        // Each byte holds seven bits, and all but the last have the top bit set.
        let leading = (1..=arc.max(1).ilog2() / 7).rev();
        body.extend(leading.map(|place| (arc >> (7 * place)) as u8 | 0x80));
        body.push(arc as u8 & 0x7f);
    }
    field(tag::OID, &body)
}

pub fn value(value: &Value) -> Vec<u8> {
    match value {
        Value::Integer(number) => stock(number),
        Value::OctetString(bytes) => field(tag::OCTET_STRING, bytes),
        Value::Null => stock(&()),
        Value::ObjectIdentifier(arcs) => oid(arcs),
        Value::IpAddress(IpAddr::V4(address)) => field(tag::IP_ADDRESS, &address.octets()),
        // SNMP's IpAddress is four bytes, and managers drop a trap with any other.
        Value::IpAddress(IpAddr::V6(address)) => field(tag::OCTET_STRING, &address.octets()),
        Value::Counter32(number) => stock(&rasn_smi::v1::Counter(*number)),
        Value::Gauge32(number) => stock(&rasn_smi::v1::Gauge(*number)),
        Value::TimeTicks(number) => stock(&rasn_smi::v1::TimeTicks(*number)),
        Value::Opaque(bytes) => field(tag::OPAQUE, bytes),
        Value::Counter64(number) => stock(&smi::Counter64(*number)),
        Value::NoSuchObject => field(tag::NO_SUCH_OBJECT, &[]),
        Value::NoSuchInstance => field(tag::NO_SUCH_INSTANCE, &[]),
        Value::EndOfMibView => field(tag::END_OF_MIB_VIEW, &[]),
        // Under its own tag it would cost the whole trap at a stricter manager.
        Value::Unreadable { bytes, .. } => field(tag::OCTET_STRING, bytes),
    }
}

/// The inside of a varbind list.
pub fn list<'b>(bindings: impl IntoIterator<Item = &'b Binding>) -> Vec<u8> {
    bindings.into_iter().flat_map(varbind).collect()
}

fn varbind(binding: &Binding) -> Vec<u8> {
    let body = [oid(&binding.oid), value(&binding.value)].concat();
    field(tag::SEQUENCE, &body)
}

/// Any PDU but a v1 trap. `request_id` is a whole field.
pub fn pdu(tag: u8, request_id: &[u8], list: &[u8]) -> Vec<u8> {
    const NO_ERROR: &[u8] = &[tag::INTEGER, 1, 0, tag::INTEGER, 1, 0];
    field(
        tag,
        &[request_id, NO_ERROR, &field(tag::SEQUENCE, list)].concat(),
    )
}

/// A v1 (0) or v2c (1) message.
pub fn community_message(version: u32, community: &[u8], pdu: Vec<u8>) -> Vec<u8> {
    stock(&rasn_snmp::v2c::Message {
        version: version.into(),
        community: community.to_vec().into(),
        data: Any::new(pdu),
    })
}

/// A PDU's request id, in exactly the bytes that its sender will look for.
pub fn echo_request_id(request: &Pdu) -> Vec<u8> {
    let usable = (1..=MAX_REQUEST_ID_BYTES).contains(&request.request_id.len());
    field(tag::INTEGER, if usable { request.request_id } else { &[0] })
}

/// The answer to an inform, in the envelope that `wrap` puts around it.
///
/// It echoes the varbinds as RFC 3416 asks, unless they are damaged or would make it longer than
/// `limit`. Senders go by the request id alone.
pub fn acknowledgement(inform: &Pdu, limit: usize, wrap: impl Fn(Vec<u8>) -> Vec<u8>) -> Vec<u8> {
    let request_id = echo_request_id(inform);

    if is_sound_list(inform.list) {
        let echo = wrap(pdu(tag::RESPONSE, &request_id, inform.list));
        if echo.len() <= limit.min(MAX_DATAGRAM) {
            return echo;
        }
    }
    wrap(pdu(tag::RESPONSE, &request_id, &[]))
}

fn is_sound_list(mut list: &[u8]) -> bool {
    while let Some((_, after)) = varbinds::sound(list) {
        list = after;
    }
    list.is_empty()
}
