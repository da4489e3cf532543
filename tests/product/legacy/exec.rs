//! `exec` targets.

use std::{fs, os::unix::fs::PermissionsExt, path::Path};

use super::lines;
use crate::support::{Daemon, Home, Trap, eventually};

fn running(script: &str, keys: &str) -> Home {
    let home = Home::new(&format!(
        "[[target]]\nname = 'run'\ntype = 'exec'\ncommand = ['./handler', 'a b', '$HOME;']\n{keys}"
    ));
    home.write("handler", format!("#!/bin/sh\n{script}\n"));
    fs::set_permissions(home.path("handler"), fs::Permissions::from_mode(0o755)).unwrap();
    home
}

fn texts(home: &Home, at_least: usize) -> Vec<String> {
    let text = |line: &serde_json::Value| line["event"]["varbinds"][0]["text"].to_string();
    home.lines("out", at_least)
        .iter()
        .map(|line| text(line).replace('"', ""))
        .collect()
}

#[test]
fn a_program_gets_the_message_its_arguments_and_no_secret() {
    let script = r#"printf '%s\n' "$@" > arguments; env > environment; cat >> out"#;
    let home = running(script, "env = { TEAM = 'noc', KEY = { env = 'GIVEN' } }");
    let mut command = home.command(&Daemon::USUAL_ARGS);
    command
        .env("GIVEN", "on purpose")
        .env("SLACK_URL", "kept-from-handlers");
    let daemon = home.start_with(command);
    daemon
        .sender()
        .inform(&Trap::notice("$(touch forged); `touch forged`"));

    assert_eq!(texts(&home, 1), ["$(touch forged); `touch forged`"]);
    assert_eq!(home.read("arguments"), "a b\n$HOME;\n");
    let environment = home.read("environment");
    for wanted in ["TEAM=noc", "KEY=on purpose", "PATH="] {
        assert!(
            environment.lines().any(|line| line.starts_with(wanted)),
            "{environment}"
        );
    }
    assert!(!environment.contains("kept-from-handlers") && !environment.contains("GIVEN"));
    assert!(!home.path("forged").exists() && !home.read("out").contains("public"));
}

#[test]
fn each_template_in_args_is_exactly_one_argument() {
    let script = r#"printf '%.40s\n' "$@" >> arguments"#;
    let args =
        r#"args = ["{{ event.device }}", "{{ event.user }}", "said {{ event.varbinds[0].text }}"]"#;
    for feed in ["messages", "events"] {
        let daemon = running(script, &format!("{args}\nfeed = '{feed}'")).start();
        let sender = daemon.sender();
        sender.inform(&Trap::notice("a 'b\" $(touch forged); *\nc"));
        // As hex, this is longer than the kernel allows one argument to be.
        sender.inform(&Trap::notice("\u{1}\0".repeat(30_000).as_str()));

        let arguments = lines(&daemon.home, "arguments", 10);
        let said = "said a 'b\" $(touch forged); * c";
        assert_eq!(arguments[..5], ["a b", "$HOME;", "127.0.0.1", "", said]);
        assert_eq!(arguments.len(), 10);
        assert!(!daemon.home.path("forged").exists());
    }
}

#[test]
fn a_failure_is_retried_and_status_65_is_a_dead_letter() {
    let script = r#"read -r line; printf '%s\n' "$line" >> out
        case $line in *'"bad"'*) echo "no use for it, $KEY" >&2; exit 65; esac
        [ -e tried ] || { touch tried; exit 1; }"#;
    let daemon = running(script, "env = { KEY = 'hunter2hunter2' }").start();
    for text in ["first", "bad", "last"] {
        daemon.sender().inform(&Trap::notice(text));
    }
    assert_eq!(texts(&daemon.home, 4), ["first", "first", "bad", "last"]);
    let (_, outbox) = daemon.get("/api/v1/outbox");
    assert!(
        outbox.contains("exit status: 65: no use for it, ***"),
        "{outbox}"
    );
    assert!(!daemon.log().contains("hunter2"));
}

#[test]
fn a_trap_handler_is_not_run_twice_for_its_exit_status() {
    let keys = "format = 'traphandle'\nfeed = 'events'";
    let daemon = running("tail -n 1 >> out; exit 1", keys).start();
    daemon.sender().inform(&Trap::notice("one"));
    daemon.sender().inform(&Trap::notice("two"));
    let out = lines(&daemon.home, "out", 2);
    assert!(
        out[0].ends_with("\"one\"") && out[1].ends_with("\"two\""),
        "{out:?}"
    );
}

#[test]
fn a_timeout_kills_the_program_and_its_children() {
    let script = "[ -e pids ] && exec cat >> out; sleep 600 & echo $$ $! > pids; wait";
    let daemon = running(script, "timeout = '2s'").start();
    daemon.sender().inform(&Trap::notice("slow"));
    assert_eq!(texts(&daemon.home, 1)[0], "slow");

    let pids = daemon.home.read("pids");
    let (program, child) = pids.trim().split_once(' ').unwrap();
    let is_reaped = |pid| !Path::new(&format!("/proc/{pid}")).exists();
    eventually("the program to be reaped", || {
        is_reaped(program).then_some(())
    });
    // An orphan is for init to reap, which a container's may never do.
    let state = || fs::read_to_string(format!("/proc/{child}/stat")).unwrap_or_default();
    eventually("its child to die", || {
        (is_reaped(child) || state().contains(") Z")).then_some(())
    });
}

#[test]
fn noise_unread_input_and_a_job_left_running_hold_nothing_up() {
    let script = "head -c 5000000 /dev/zero; head -c 5000000 /dev/zero >&2; echo ran >> out
        exec 3<&0; { while [ -e handler ]; do sleep 1; done; } <&3 &";
    let daemon = running(script, "timeout = '10m'").start();
    for filler in ["a", "b"] {
        daemon
            .sender()
            .inform(&Trap::notice(&filler.repeat(60_000)));
    }
    assert_eq!(lines(&daemon.home, "out", 2), ["ran", "ran"]);
    daemon.await_metric("trapline_outbox_pending{target=\"run\"}", 0);
}

#[test]
fn only_the_listed_senders_start_the_program() {
    let keys = "communities = ['public']\n[[snmp.community]]\nname = 'guest'";
    let daemon = running("cat >> out", keys).start();
    daemon
        .sender()
        .inform(&Trap::notice("from a guest").community("guest"));
    daemon.sender().inform(&Trap::notice("from us"));
    assert_eq!(texts(&daemon.home, 1), ["from us"]);
}

#[test]
fn mistakes_are_named() {
    for (keys, expected) in [
        ("command = 'page --team noc'", "no shell splits it"),
        ("command = ['cat']\nargs = '-n {{ id }}'", "must be a list"),
        ("command = ['cat']\nargs = ['{{ sumary }}']", "`summary`?"),
        ("command = []", "must be a list of a program"),
        (
            "command = ['cat']\noids = 'numeric'",
            "set `format = \"traphandle\"`",
        ),
        (
            "command = ['cat']\nenv = { 'A=B' = 'c' }",
            "cannot be an environment variable",
        ),
    ] {
        let home = Home::new(&format!("[[target]]\nname = 'run'\ntype = 'exec'\n{keys}"));
        let errors = home.run(&["check"]).failed();
        assert!(errors.contains(expected), "{errors}");
    }
}
