//! Reads which ports are members of a link aggregation.

use std::collections::BTreeMap;

use super::{
    answers::Answers,
    facts::{Interface, Interfaces},
    octets::Octets,
    oids::{ATTACHED_AGGREGATOR, IF_STACK_STATUS, IF_TYPE},
    port_name::is_an_aggregation,
};

/// The ifTypes propMultiplexor and ieee8023adLag.
const AGGREGATION_TYPES: [u32; 2] = [54, 161];

/// The label of each member's aggregation, by the member's ifIndex.
pub fn read(answers: &Answers, interfaces: &Interfaces) -> BTreeMap<u32, Octets> {
    let label = |index: u32| interfaces.get(&index).and_then(Interface::label);
    let mut members = BTreeMap::new();

    // This table also lays each VLAN over its ports, often with the ifType that an aggregation has.
    for index in answers.indexes(IF_STACK_STATUS) {
        if let [higher, lower] = *index
            && let Some(label) = label(higher)
        {
            let kind = answers.number(IF_TYPE, &[higher]);
            let has_the_type = kind.is_some_and(|kind| AGGREGATION_TYPES.contains(&kind));
            if has_the_type || is_an_aggregation(label.bytes()) {
                members.insert(lower, label.clone());
            }
        }
    }

    // A port that stands alone is attached to nothing, or to an aggregator of its own.
    for member in answers.rows(ATTACHED_AGGREGATOR) {
        if let Some(aggregator) = answers.number(ATTACHED_AGGREGATOR, &[member])
            && aggregator != 0
            && aggregator != member
        {
            let unnamed = || Octets::new(format!("#{aggregator}").as_bytes());
            members.insert(member, label(aggregator).cloned().unwrap_or_else(unnamed));
        }
    }
    members
}
