use std::{cell::Cell, fs, os::unix::fs::symlink};

use tempfile::TempDir;

use super::*;

const PUMP: &str = include_str!("../../../tests/data/mibs/EXAMPLE-PUMP-MIB.mib");

/// A folder of MIBs, with its cache inside it.
struct MibFolder(TempDir);

impl MibFolder {
    fn with_pump() -> Self {
        let site = Self(tempfile::tempdir().unwrap());
        site.write("vendor/deep/pump", PUMP);
        site
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    /// Also whether it took a compile.
    fn load(&self) -> (Loaded, bool) {
        let compiled = Cell::new(false);
        let loaded = load(
            &[self.0.path().into()],
            Some(&self.path("cache")),
            &|_, _| compiled.set(true),
        );
        (loaded, compiled.get())
    }
}

fn knows(loaded: &Loaded, name: &str) -> bool {
    !loaded.catalog.named(name).is_empty()
}

#[test]
fn a_warm_start_gives_the_same_catalog_and_diagnostics() {
    let site = MibFolder::with_pump();
    site.write(
        "bad.mib",
        "A DEFINITIONS ::= BEGIN IMPORTS a FROM GONE-MIB; END",
    );
    let (
        Loaded {
            diagnostics: cold,
            catalog,
        },
        compiled,
    ) = site.load();
    drop(catalog);
    let (warm, compiled_again) = site.load();
    assert!(compiled && !compiled_again);
    assert!(knows(&warm, "pumpOk") && knows(&warm, "linkUp"));
    assert_eq!((warm.diagnostics.len(), &warm.diagnostics), (1, &cold));
}

#[test]
fn the_cache_is_renewed_when_a_file_is_changed_added_or_removed() {
    let site = MibFolder::with_pump();
    site.load();
    site.write("vendor/deep/pump", PUMP.replace("pumpOk", "pumpFine"));
    assert!(knows(&site.load().0, "pumpFine"));
    site.write(
        "more",
        "A DEFINITIONS ::= BEGIN added OBJECT IDENTIFIER ::= { 1 9 } END",
    );
    assert!(knows(&site.load().0, "added"));
    fs::remove_file(site.path("more")).unwrap();
    assert!(!knows(&site.load().0, "added"));
}

#[test]
fn a_damaged_or_unwritable_cache_only_costs_time() {
    let site = MibFolder::with_pump();
    site.load();
    let good = fs::read_to_string(site.path("cache/mibs.tsv")).unwrap();
    for damaged in [
        &good[..good.len() - 1],
        &good[..200],
        &good.replace("pumpOk", "pumpOx"),
        "",
    ] {
        site.write("cache/mibs.tsv", damaged);
        let (loaded, compiled) = site.load();
        assert!(compiled && knows(&loaded, "pumpOk") && loaded.diagnostics.is_empty());
        drop(loaded);
        assert!(!site.load().1);
    }
    let loaded = load(
        &[site.path("vendor")],
        Some(&site.path("vendor/deep/pump/x")),
        &|_, _| {},
    );
    assert!(knows(&loaded, "pumpOk") && loaded.diagnostics.is_empty());
}

#[test]
fn what_is_no_mib_stops_nothing() {
    let site = MibFolder::with_pump();
    symlink(site.0.path(), site.path("vendor/up")).unwrap();
    symlink("nowhere", site.path("dangling")).unwrap();
    nix::unistd::mkfifo(&site.path("pipe"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    fs::File::create(site.path("huge"))
        .unwrap()
        .set_len(1 << 30)
        .unwrap();
    site.write("noise", (0..=255).cycle().take(9999).collect::<Vec<u8>>());
    site.write("pack.zip", b"PK\x03\x04");
    for quiet in ["ReadMe.txt", "guide.pdf", ".index", ".git/config", "._pump"] {
        site.write(quiet, "words");
    }
    let (loaded, _) = site.load();
    assert!(knows(&loaded, "pumpOk"));
    let prefix = format!("{}/", site.0.path().display());
    let said: Vec<_> = loaded
        .diagnostics
        .iter()
        .map(|d| d.to_string().replace(&prefix, ""))
        .collect();
    let expected = [
        "dangling: cannot be read: No such file",
        "huge: skipped: a MIB file may have at most 16 MiB",
        "noise:1: no MIB module starts in this file",
        "pack.zip: skipped: this is an archive; unpack it",
    ];
    assert_eq!(said.len(), expected.len(), "{said:?}");
    assert!(
        said.iter()
            .zip(expected)
            .all(|(said, start)| said.starts_with(start)),
        "{said:?}"
    );
}

#[test]
fn a_missing_folder_is_reported() {
    let site = MibFolder::with_pump();
    let loaded = load(&[site.path("typo"), site.path("vendor")], None, &|_, _| {});
    assert!(knows(&loaded, "pumpOk"));
    assert!(
        loaded.diagnostics[0]
            .to_string()
            .contains("typo: cannot be read")
    );
}
