//! The targets that stand in for snmptrapd: `exec`, `snmp`, `syslog`, and `file` under logrotate.

mod exec;
mod forward;
pub mod net_snmp;
mod syslog;
mod syslog_ng;
mod traphandle;

use std::fs;

use crate::support::{Daemon, Home, Trap, eventually};

/// Waits until a file has at least so many whole lines.
#[track_caller]
pub fn lines(home: &Home, name: &str, at_least: usize) -> Vec<String> {
    eventually(&format!("{at_least} lines in {name}"), || {
        let text = home.read(name);
        (text.matches('\n').count() >= at_least).then(|| text.lines().map(String::from).collect())
    })
}

#[test]
fn a_file_is_reopened_on_sighup_even_if_the_config_is_broken() {
    let daemon = Daemon::start("[[target]]\nname = 'log'\ntype = 'file'\npath = 'traps.log'");
    let home = &daemon.home;
    let sender = daemon.sender();
    for (round, is_sound) in [true, false].into_iter().enumerate() {
        sender.inform(&Trap::notice(&format!("before {round}")));
        let before = home.lines("traps.log", round + 1);
        fs::rename(home.path("traps.log"), home.path("traps.log.1")).unwrap();
        if !is_sound {
            home.configure("not TOML");
        }
        assert_eq!(daemon.reload(), is_sound);

        sender.inform(&Trap::notice(&format!("after {round}")));
        let after = home.lines("traps.log", 1);
        assert_eq!(
            after[0]["event"]["varbinds"][0]["text"],
            format!("after {round}")
        );
        assert_eq!(home.lines("traps.log.1", 1), before);
    }
}
