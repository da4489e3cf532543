//! Importing the files of snmptrapd and SNMPTT.
