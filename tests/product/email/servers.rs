//! Mail servers that are slow, strict, short of quota or short of features.

use std::{
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
    },
    thread,
    time::Duration,
};

use super::{PASSWORD, accepted, login, plain, target};
use crate::{
    destinations::fixtures::{Fault, assert_holds, assert_no_dead_letters, await_failures, home},
    support::{
        eventually,
        smtp::{END_OF_MAIL, GREETING, SmtpServer},
    },
};

/// A server with these lines in its reply to EHLO, and the commands that it has been sent.
fn offering(extensions: &'static [&str]) -> (SmtpServer, Arc<Mutex<Vec<String>>>) {
    let commands = Arc::new(Mutex::new(Vec::new()));
    let heard = commands.clone();
    let server = SmtpServer::start(move |line| {
        heard.lock().unwrap().push(line.to_owned());
        let offers: String = extensions
            .iter()
            .map(|line| format!("250-{line}\r\n"))
            .collect();
        line.starts_with("EHLO")
            .then(|| format!("250-localhost\r\n{offers}250 HELP"))
    });
    (server, commands)
}

fn to_eight(server: &SmtpServer, keys: &str) -> String {
    let to: Vec<_> = (1..=8)
        .map(|number| format!("noc{number}@example.net"))
        .collect();
    let to: Vec<_> = to.iter().map(String::as_str).collect();
    target(format!("smtp://{}", server.address), &to) + &login(PASSWORD) + keys
}

#[test]
fn a_quota_or_a_relay_rule_loses_no_mail() {
    for (command, reply) in [
        ("DATA", "550 5.4.5 Daily user sending limit exceeded"),
        (END_OF_MAIL, "554 5.2.0 SubmissionQuotaExceededException"),
        ("RCPT", "554 5.7.1 Relay access denied"),
        ("RCPT", "550 relay not permitted"),
        ("MAIL", "553 5.7.1 Sender not allowed"),
    ] {
        let is_mended = Arc::new(AtomicBool::new(false));
        let seen_mended = is_mended.clone();
        let server = SmtpServer::start(move |line| {
            (line.starts_with(command) && !seen_mended.load(SeqCst)).then(|| reply.into())
        });
        let daemon = home(&plain(&server)).start();
        for number in 1..=3 {
            daemon
                .sender()
                .inform(&Fault::Critical.trap(number, "Fan failed"));
        }
        await_failures(&daemon, "mail", 2);
        assert_no_dead_letters(&daemon);

        is_mended.store(true, SeqCst);
        accepted(&server, 3);
    }
}

#[test]
fn a_server_that_is_slow_over_the_final_dot_gets_one_copy() {
    let mut delay = Some(Duration::from_secs(22));
    let server = SmtpServer::start(move |line| {
        thread::sleep(delay.take_if(|_| line == END_OF_MAIL).unwrap_or_default());
        None
    });
    let daemon = home(&plain(&server)).start();
    daemon
        .sender()
        .inform(&Fault::Critical.trap(1, "Fan 1 failed"));
    daemon
        .sender()
        .inform(&Fault::Critical.trap(2, "Fan 2 failed"));

    daemon.await_metric(r#"trapline_delivered_total{target="mail"}"#, 2);
    assert_eq!(server.mails().len(), 2);
}

#[test]
fn the_users_own_timeout_still_bounds_the_whole_try() {
    let server = SmtpServer::start(|line| {
        if line == END_OF_MAIL {
            thread::sleep(Duration::from_secs(600));
        }
        None
    });
    let daemon = home(&(plain(&server) + "timeout = '1s'")).start();
    let errors = daemon.home.run(&["target", "test", "mail"]).failed();
    assert_holds(&errors, &["timed out after 1s"]);
}

/// A server that is slow to greet, and the most sessions that it has had at once.
fn counting_sessions() -> (SmtpServer, Arc<AtomicUsize>) {
    let most = Arc::new(AtomicUsize::new(0));
    let seen_most = most.clone();
    let mut open = 0;
    let server = SmtpServer::start(move |line| {
        if line == GREETING {
            open += 1;
            seen_most.fetch_max(open, SeqCst);
            thread::sleep(Duration::from_millis(20));
        } else if line == END_OF_MAIL {
            open -= 1;
        }
        None
    });
    (server, most)
}

#[test]
fn eight_recipients_share_the_limits_of_one_account() {
    let (server, most_sessions) = counting_sessions();
    let daemon = home(&to_eight(&server, "")).start();
    let sender = daemon.sender();
    sender.inform(&Fault::Critical.trap(0, "Fan failed"));
    accepted(&server, 8);
    assert!(most_sessions.load(SeqCst) <= 3);

    // Each round would be eight mails. The limit is checked by when the mails came, so a slow
    // machine cannot fail the test.
    for number in 1..=10 {
        sender.inform(&Fault::Critical.trap(number, "Fan failed"));
        thread::sleep(Duration::from_millis(400));
    }
    let mails = server.mails();
    let in_first_minute = mails
        .iter()
        .filter(|mail| mail.at - mails[0].at < Duration::from_secs(50));
    assert!(in_first_minute.count() <= 30);
    assert_no_dead_letters(&daemon);
}

#[test]
fn a_test_keeps_to_the_accounts_sessions() {
    let (server, most_sessions) = counting_sessions();
    let daemon = home(&to_eight(&server, "account_sessions = 2")).start();
    let output = daemon.home.run(&["target", "test", "mail"]).ok();
    assert_eq!(output.matches("SMTP 250: Queued").count(), 8);
    assert!(most_sessions.load(SeqCst) <= 2);
}

#[test]
fn an_account_may_be_allowed_more() {
    for keys in ["account_rate_limit = '600/1m'", "rate_limit = '600/1m'"] {
        let server = SmtpServer::start(|_| None);
        let daemon = home(&to_eight(&server, keys)).start();
        for round in 1..=5 {
            daemon
                .sender()
                .inform(&Fault::Critical.trap(round, "Fan failed"));
            accepted(&server, 8 * round as usize);
        }
        assert_eq!(daemon.metric(r#"trapline_folded_total{target="mail"}"#), 0);
    }
}

#[test]
fn a_wrong_password_is_tried_for_the_account_and_not_for_each_recipient() {
    let tries = Arc::new(Mutex::new(Vec::new()));
    let seen = tries.clone();
    let server = SmtpServer::start(move |line| {
        line.strip_prefix("AUTH")?;
        seen.lock().unwrap().push(std::time::Instant::now());
        Some("535 5.7.8 Wrong".into())
    });
    let daemon = home(&to_eight(&server, "")).start();
    daemon
        .sender()
        .inform(&Fault::Critical.trap(1, "Fan failed"));

    // Three are under way before the first fails. Each of the rest waits for a back-off.
    let tries = eventually("five log-ins", || {
        Some(tries.lock().unwrap().clone()).filter(|tries| tries.len() >= 5)
    });
    assert!(tries[4] - tries[0] >= Duration::from_secs(1));
    assert_no_dead_letters(&daemon);
}

const MIXED: [&str; 3] = ["noc@example.net", "jörg@example.net", "noc@bücher.example"];

#[test]
fn an_address_in_utf8_is_in_no_one_elses_mail() {
    let (server, commands) = offering(&["8BITMIME", "SMTPUTF8"]);
    let daemon = home(&target(format!("smtp://{}", server.address), &MIXED)).start();
    daemon
        .sender()
        .inform(&Fault::Critical.trap(1, "Fan 2 failed"));

    for mail in accepted(&server, 3) {
        assert_eq!(
            mail.raw.is_ascii(),
            mail.recipients != [MIXED[1]],
            "{}",
            mail.raw
        );
        assert_holds(&mail.raw, &["noc@xn--bcher-kva.example"]);
    }
    let commands = commands.lock().unwrap();
    assert_eq!(
        commands
            .iter()
            .filter(|line| line.contains("SMTPUTF8"))
            .count(),
        1
    );
}

#[test]
fn a_server_without_smtputf8_takes_every_other_recipient() {
    let (server, _) = offering(&[]);
    let daemon = home(&target(format!("smtp://{}", server.address), &MIXED)).start();
    daemon
        .sender()
        .inform(&Fault::Critical.trap(1, "Fan 2 failed"));
    daemon.await_log("does not offer SMTPUTF8; use an ASCII alias");
    accepted(&server, 2);
    daemon.await_metric("trapline_dead_letters", 1);
}

#[test]
fn a_server_with_no_usable_login_is_quoted() {
    let (server, _) = offering(&["AUTH NTLM GSSAPI"]);
    let url = format!("smtp://{}?tls=opportunistic", server.address);
    let daemon = home(&(target(url, &["noc@example.net"]) + &login(PASSWORD))).start();
    let errors = daemon.home.run(&["target", "test", "mail"]).failed();
    assert_holds(
        &errors,
        &["offers only GSSAPI, NTLM", "allow PLAIN or LOGIN"],
    );
    assert!(!errors.contains("tls=required"), "{errors}");
}

#[test]
fn a_server_that_has_only_auth_login_or_only_helo_takes_mail() {
    let only_login = SmtpServer::start(|line| match line {
        "AUTH LOGIN" => Some("334 VXNlcm5hbWU6".into()),
        "bm9j" => Some("334 UGFzc3dvcmQ6".into()),
        "WnE4MXhLcExtNA==" => Some("235 Welcome".into()),
        _ => line
            .starts_with("EHLO")
            .then(|| "250-localhost\r\n250 AUTH=LOGIN".into()),
    });
    let only_helo = SmtpServer::start(|line| match line.get(..4)? {
        "EHLO" => Some("500 What?".into()),
        "HELO" => Some("250 localhost".into()),
        _ => None,
    });

    for config in [plain(&only_login) + &login(PASSWORD), plain(&only_helo)] {
        let daemon = home(&config).start();
        daemon.home.run(&["target", "test", "mail"]).ok();
    }
}
