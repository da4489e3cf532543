//! The objects that are asked for, and the traps that bear on them.

pub const SYS_NAME: &[u32] = &[1, 3, 6, 1, 2, 1, 1, 5, 0];
pub const SYS_LOCATION: &[u32] = &[1, 3, 6, 1, 2, 1, 1, 6, 0];

pub const IF_INDEX: &[u32] = &[1, 3, 6, 1, 2, 1, 2, 2, 1, 1];
pub const IF_DESCR: &[u32] = &[1, 3, 6, 1, 2, 1, 2, 2, 1, 2];
pub const IF_TYPE: &[u32] = &[1, 3, 6, 1, 2, 1, 2, 2, 1, 3];
pub const IF_ADMIN_STATUS: &[u32] = &[1, 3, 6, 1, 2, 1, 2, 2, 1, 7];
pub const IF_OPER_STATUS: &[u32] = &[1, 3, 6, 1, 2, 1, 2, 2, 1, 8];
pub const IF_LAST_CHANGE: &[u32] = &[1, 3, 6, 1, 2, 1, 2, 2, 1, 9];
pub const IF_NAME: &[u32] = &[1, 3, 6, 1, 2, 1, 31, 1, 1, 1, 1];
pub const IF_ALIAS: &[u32] = &[1, 3, 6, 1, 2, 1, 31, 1, 1, 1, 18];
/// Indexed by the higher layer's ifIndex, and then the lower's.
pub const IF_STACK_STATUS: &[u32] = &[1, 3, 6, 1, 2, 1, 31, 1, 2, 1, 3];
/// The value of ifAdminStatus and ifOperStatus.
pub const UP: u32 = 1;

pub const ENT_PHYSICAL_NAME: &[u32] = &[1, 3, 6, 1, 2, 1, 47, 1, 1, 1, 1, 7];
pub const BASE_PORT_IF_INDEX: &[u32] = &[1, 3, 6, 1, 2, 1, 17, 1, 4, 1, 2];
pub const ATTACHED_AGGREGATOR: &[u32] = &[1, 2, 840, 10006, 300, 43, 1, 2, 1, 1, 13];

pub const LLDP_LOC_PORT_ID_SUBTYPE: &[u32] = &[1, 0, 8802, 1, 1, 2, 1, 3, 7, 1, 2];
pub const LLDP_LOC_PORT_ID: &[u32] = &[1, 0, 8802, 1, 1, 2, 1, 3, 7, 1, 3];
pub const LLDP_LOC_PORT_DESC: &[u32] = &[1, 0, 8802, 1, 1, 2, 1, 3, 7, 1, 4];
// These are indexed by a time mark, LLDP's number for the local port, and a serial number.
pub const LLDP_REM_CHASSIS_ID: &[u32] = &[1, 0, 8802, 1, 1, 2, 1, 4, 1, 1, 5];
pub const LLDP_REM_SYS_NAME: &[u32] = &[1, 0, 8802, 1, 1, 2, 1, 4, 1, 1, 9];
pub const LLDP_REM_CAP_SUPPORTED: &[u32] = &[1, 0, 8802, 1, 1, 2, 1, 4, 1, 1, 11];
pub const LLDP_REM_CAP_ENABLED: &[u32] = &[1, 0, 8802, 1, 1, 2, 1, 4, 1, 1, 12];

// These are indexed by ifIndex, and a serial number.
pub const CDP_DEVICE_ID: &[u32] = &[1, 3, 6, 1, 4, 1, 9, 9, 23, 1, 2, 1, 1, 6];
pub const CDP_CAPABILITIES: &[u32] = &[1, 3, 6, 1, 4, 1, 9, 9, 23, 1, 2, 1, 1, 9];

pub const COLD_START: &[u32] = &[1, 3, 6, 1, 6, 3, 1, 1, 5, 1];
pub const WARM_START: &[u32] = &[1, 3, 6, 1, 6, 3, 1, 1, 5, 2];
/// linkDown, and Cisco's cieLinkDown.
pub const LINK_DOWN: [&[u32]; 2] = [
    &[1, 3, 6, 1, 6, 3, 1, 1, 5, 3],
    &[1, 3, 6, 1, 4, 1, 9, 9, 276, 0, 1],
];
pub const LINK_UP: [&[u32]; 2] = [
    &[1, 3, 6, 1, 6, 3, 1, 1, 5, 4],
    &[1, 3, 6, 1, 4, 1, 9, 9, 276, 0, 2],
];
pub const ENT_CONFIG_CHANGE: &[u32] = &[1, 3, 6, 1, 2, 1, 47, 2, 0, 1];
pub const LLDP_REM_TABLES_CHANGE: &[u32] = &[1, 0, 8802, 1, 1, 2, 0, 0, 1];
pub const LLDP_V2_REM_TABLES_CHANGE: &[u32] = &[1, 3, 111, 2, 802, 1, 1, 13, 0, 0, 1];
pub const LLDP_MED_TOPOLOGY_CHANGE: &[u32] = &[1, 0, 8802, 1, 1, 2, 1, 5, 4795, 0, 1];

/// The columns that a port's role rests on, in the order of asking. A survey may be cut short, so
/// the most needed come first.
pub const PORT_COLUMNS: [&[u32]; 19] = [
    IF_NAME,
    IF_DESCR,
    IF_ALIAS,
    LLDP_REM_SYS_NAME,
    LLDP_REM_CAP_ENABLED,
    LLDP_REM_CAP_SUPPORTED,
    LLDP_REM_CHASSIS_ID,
    LLDP_LOC_PORT_ID_SUBTYPE,
    LLDP_LOC_PORT_ID,
    LLDP_LOC_PORT_DESC,
    BASE_PORT_IF_INDEX,
    CDP_DEVICE_ID,
    CDP_CAPABILITIES,
    IF_TYPE,
    ATTACHED_AGGREGATOR,
    IF_STACK_STATUS,
    // After the neighbours, or a link that fails meanwhile would seem to be up with no one there.
    IF_OPER_STATUS,
    IF_LAST_CHANGE,
    IF_ADMIN_STATUS,
];

/// The OID of a column's row.
pub fn row_of(column: &[u32]) -> &[u32] {
    &column[..column.len().saturating_sub(1)]
}
