//! The packaged unit's commands, run as systemd would run them.

use crate::support::{Daemon, Ran};

/// Runs each `ExecReload` with the environment file's variables, until one fails.
fn systemctl_reload(daemon: &Daemon, variables: &[(&str, &str)]) -> Ran {
    let unit = include_str!("../../packaging/trapline.service");
    let commands: Vec<_> = unit
        .lines()
        .filter_map(|line| line.strip_prefix("ExecReload="))
        .collect();
    let script = commands
        .join(" && ")
        .replace("/usr/bin/trapline", env!("CARGO_BIN_EXE_trapline"))
        .replace("/etc/trapline/", "");

    let mut shell = std::process::Command::new("/bin/sh");
    shell
        .args(["-c", &script])
        .current_dir(daemon.home.path(""))
        .env_clear()
        .env("MAINPID", daemon.pid().to_string())
        .envs(variables.iter().copied());
    Ran::of(&mut shell)
}

#[test]
fn a_reload_that_needs_a_new_variable_fails_and_says_what_to_do() {
    let daemon = Daemon::start("");
    for config in [
        "[[snmp.community]]\nname = { env = 'NEW_SECRET' }",
        "[http]\ntoken = { env = 'NEW_SECRET' }",
    ] {
        daemon.home.configure(config);
        let error = systemctl_reload(&daemon, &[("NEW_SECRET", "open-sesame-now")]).failed();
        for words in ["NEW_SECRET", "systemctl restart trapline", "old config"] {
            assert!(error.contains(words), "{error}");
        }
    }
}

#[test]
fn a_reload_can_set_change_and_remove_the_token() {
    let daemon = Daemon::start("");
    for config in [
        "[http]\ntoken = 'the-first-token'",
        "[http]\ntoken = 'the-second-token'",
        "",
    ] {
        daemon.home.configure(config);
        assert_eq!(systemctl_reload(&daemon, &[]).ok(), "Reloaded.\n");
        daemon
            .home
            .run(&["silence", "add", "--key", "fan/*", "--for", "1h"])
            .ok();
    }

    // What the command used is good for nothing else.
    let mut add = daemon
        .home
        .command(&["silence", "add", "--key", "fan/*", "--for", "1h"]);
    add.env("TRAPLINE_TOKEN", daemon.home.read("state/reload-token"));
    assert!(Ran::of(&mut add).failed().contains("the token is wrong"));
}
