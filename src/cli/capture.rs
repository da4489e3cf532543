//! Reads UDP datagrams from capture files.
