//! The syslog, exec and snmp targets.
