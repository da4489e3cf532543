//! Entry points for the fuzz targets in `fuzz/`. Each has a `run`, which panics at a finding, and a
//! `seed`, which fills its corpus folder with inputs that our own encoders build.

pub mod decoder;

use std::{
    fs,
    net::{IpAddr, Ipv4Addr},
};

use xxhash_rust::xxh3::xxh3_64;

pub use crate::{snmp::fuzz as usm, store::fuzz as history};

pub(crate) const DEVICE: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 7));

pub(crate) fn write_seeds(folder: &str, seeds: impl IntoIterator<Item = Vec<u8>>) {
    fs::create_dir_all(folder).unwrap();
    for seed in seeds {
        fs::write(format!("{folder}/seed-{:016x}", xxh3_64(&seed)), seed).unwrap();
    }
}
