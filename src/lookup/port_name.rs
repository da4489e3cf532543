//! The ways in which one port's name is spelled.

/// Whether two names may be one port's, as `Te1/1/1` and `TenGigabitEthernet 1/1/1` are.
pub fn is_same_port(one: &[u8], other: &[u8]) -> bool {
    let (one_kind, one_place) = split(one);
    let (other_kind, other_place) = split(other);
    if one_place.is_empty() {
        return one.trim_ascii().eq_ignore_ascii_case(other.trim_ascii());
    }

    one_place.eq_ignore_ascii_case(other_place)
        && (abbreviates(one_kind, other_kind) || abbreviates(other_kind, one_kind))
}

/// Whether it is what some vendor calls a link aggregation.
pub fn is_an_aggregation(name: &[u8]) -> bool {
    const KINDS: [&str; 13] = [
        "ae",
        "bagg",
        "bond",
        "bridge-aggregation",
        "bundle-ether",
        "dyn",
        "eth-trunk",
        "lag",
        "po",
        "port-channel",
        "portchannel",
        "route-aggregation",
        "trk",
    ];
    let (kind, place) = split(name);
    let is_kind = |known: &&str| kind.eq_ignore_ascii_case(known.as_bytes());
    !place.is_empty() && place.iter().all(u8::is_ascii_digit) && KINDS.iter().any(is_kind)
}

/// The kind of port, and all from the first digit on.
fn split(name: &[u8]) -> (&[u8], &[u8]) {
    let digit = name.iter().position(u8::is_ascii_digit);
    let (kind, place) = name.split_at(digit.unwrap_or(name.len()));
    (kind.trim_ascii(), place.trim_ascii())
}

/// Whether `short` is the first letter of `long`, and some of its others in their order.
fn abbreviates(short: &[u8], long: &[u8]) -> bool {
    let initial = |word: &[u8]| word.first().map(u8::to_ascii_lowercase);
    let mut rest = long.iter();
    initial(short) == initial(long)
        && (short.iter()).all(|letter| rest.any(|other| other.eq_ignore_ascii_case(letter)))
}
