//! Converts the files of snmptrapd and SNMPTT.
