//! Neither sled nor history may be believed when it is not whole, and either makes the other whole.

use super::*;

fn wait_for(what: &str, mut is_so: impl FnMut() -> bool) {
    for _ in 0..3_000 {
        if is_so() {
            return;
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    panic!("gave up waiting for {what}");
}

/// One run of the daemon, which hears these traps.
fn run(home: &Path, traps: &[(Action, &str)]) {
    let mut rig = Rig::open(home);
    traps
        .iter()
        .for_each(|(action, key)| rig.trap(*action, key));
    rig.deliver_all();
    rig.sync();
}

fn open_keys_without_sled(home: &Path) -> Vec<String> {
    fs::remove_dir_all(home.join("state")).unwrap();
    Rig::open(home).open_keys()
}

#[test]
fn a_database_that_vanishes_under_the_daemon_is_rebuilt_whole() {
    let home = TempDir::new().unwrap();
    run(home.path(), &[(Raise, "before")]);
    let mut rig = Rig::open(home.path());
    fs::remove_dir_all(home.path().join("state")).unwrap();
    rig.trap(Raise, "after");
    rig.sync();
    let health = rig.journal.as_ref().unwrap().health();
    wait_for("the rebuild", || health.borrow().rebuilt.is_some());
    drop(rig);
    assert_eq!(Rig::open(home.path()).open_keys(), ["after", "before"]);
}

#[test]
fn a_database_that_has_lost_a_value_is_not_believed() {
    let home = TempDir::new().unwrap();
    run(home.path(), &[(Raise, "fan"), (Raise, "power")]);
    // sled holds its lock for a moment after it is dropped.
    let state = home.path().join("state");
    wait_for("sled's lock", || {
        let Ok(db) = sled::Config::new().path(&state).flush_every_ms(None).open() else {
            return false;
        };
        db.remove(db.scan_prefix("alert/").keys().next().unwrap().unwrap())
            .unwrap();
        db.flush().is_ok()
    });
    assert_eq!(Rig::open(home.path()).open_keys(), ["fan", "power"]);
}

#[test]
fn a_database_older_than_history_brings_back_nothing_that_has_ended() {
    let home = TempDir::new().unwrap();
    let state = home.path().join("state");
    let old = home.path().join("old");
    run(home.path(), &[(Raise, "ended")]);
    fs::rename(&state, &old).unwrap();
    run(home.path(), &[(Clear, "ended")]);
    run(home.path(), &[(Raise, "open")]);
    for pruned in &Segment::list(&home.path().join("history")).unwrap()[..2] {
        fs::remove_file(&pruned.path).unwrap();
    }
    fs::remove_dir_all(&state).unwrap();
    fs::rename(&old, &state).unwrap();
    assert_eq!(Rig::open(home.path()).open_keys(), ["open"]);
}

#[test]
fn history_that_was_removed_by_hand_gets_the_state_again() {
    let home = TempDir::new().unwrap();
    run(home.path(), &[(Raise, "fan")]);
    fs::remove_dir_all(home.path().join("history")).unwrap();
    run(home.path(), &[]);
    assert_eq!(open_keys_without_sled(home.path()), ["fan"]);
}

#[test]
fn changes_past_the_backlog_reach_history_once_the_disk_takes_writes() {
    let home = TempDir::new().unwrap();
    let history = home.path().join("history");
    let away = home.path().join("away");
    run(home.path(), &[(Raise, "ends"), (Raise, "stays")]);
    let mut rig = Rig::open(home.path());
    fs::rename(&history, &away).unwrap();
    let health = rig.journal.as_ref().unwrap().health();
    while health.borrow().unrecorded == 0 {
        let mut noise = huge("noise", 2 << 20);
        noise.verdict.action = Drop;
        rig.hear(noise);
        assert!(!rig.is_synced());
    }
    for (action, key) in [
        (Clear, "ends"),
        (Raise, "new"),
        (Raise, "brief"),
        (Clear, "brief"),
    ] {
        rig.trap(action, key);
        assert!(!rig.is_synced());
    }
    fs::rename(&away, &history).unwrap();
    wait_for("a write", || rig.is_synced());
    drop(rig);
    assert_eq!(open_keys_without_sled(home.path()), ["new", "stays"]);
}

#[test]
fn broken_databases_do_not_pile_up() {
    let home = TempDir::new().unwrap();
    let state = home.path().join("state");
    for _ in 0..5 {
        fs::create_dir_all(state.join("blobs")).unwrap();
        database::Database::set_aside(&state).unwrap();
    }
    assert_eq!(fs::read_dir(home.path()).unwrap().count(), 3);
}
