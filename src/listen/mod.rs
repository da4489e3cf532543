//! Reads datagrams from the network.
