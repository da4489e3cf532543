//! Targets that refuse, hang up or limit: who is blamed, and what still gets through.

use std::{
    io::{self, Read, Write},
    net::{TcpListener, TcpStream},
    sync::{
        Arc, OnceLock,
        atomic::{AtomicUsize, Ordering},
    },
    thread,
    time::{Duration, Instant},
};

use serde_json::Value;

use super::fixtures::{Fault, home};
use crate::support::{
    Daemon, Receiver, Reply, Trap, eventually,
    smtp::{END_OF_MAIL, GREETING, SmtpServer},
};

const DEAD_LETTERS: &str = "trapline_dead_letters";

#[track_caller]
fn await_summary(hook: &Receiver, summary: &str) {
    eventually(summary, || {
        let mut messages = hook.messages(0).into_iter();
        messages.find(|message| message["summary"] == summary)
    });
}

fn pending(daemon: &Daemon) -> Vec<Value> {
    let (_, body) = daemon.get("/api/v1/outbox?state=pending");
    let page: Value = serde_json::from_str(&body).unwrap();
    page["items"].as_array().unwrap().clone()
}

/// Answers with this status for one second from the first request.
fn refuse_for_a_second(hook: &Receiver, status: u16) {
    let began = OnceLock::new();
    hook.answer(move |_| {
        if began.get_or_init(Instant::now).elapsed() < Duration::from_secs(1) {
            Reply::new(status, "not now")
        } else {
            Reply::new(200, "ok")
        }
    });
}

#[test]
fn one_second_of_403_or_404_loses_no_message_and_no_event() {
    for status in [403, 404] {
        let hook = Receiver::start();
        let feed = Receiver::start();
        refuse_for_a_second(&hook, status);
        refuse_for_a_second(&feed, status);
        let targets = hook.target("hook", "webhook") + &feed.target("feed", "webhook");
        let daemon = home(&(targets + "feed = 'events'")).start();
        for number in 0..50 {
            daemon.sender().inform(&Fault::Warning.trap(number, "Down"));
        }

        assert_eq!(hook.messages(50).len(), 50);
        assert_eq!(feed.messages(50).len(), 50);
        assert_eq!(daemon.metric(DEAD_LETTERS), 0);
    }
}

#[test]
fn a_message_that_alone_gets_403_becomes_a_dead_letter() {
    let hook = Receiver::start();
    hook.answer(|request| {
        let status = if request.body.contains("DROP TABLE") {
            403
        } else {
            200
        };
        Reply::new(status, "ok")
    });
    let daemon = home(&hook.target("hook", "webhook")).start();
    daemon.sender().inform(&Trap::notice("DROP TABLE"));
    eventually("a second try", || hook.requests().get(1).cloned());
    assert_eq!(daemon.metric(DEAD_LETTERS), 0);

    daemon.sender().inform(&Trap::notice("harmless"));
    daemon.await_metric(DEAD_LETTERS, 1);
    assert_eq!(hook.messages(1).len(), 1);
}

/// A connection that breaks off when a request has `poison` in it.
struct Fragile(TcpStream);

impl Read for Fragile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.0.read(buffer)?;
        if String::from_utf8_lossy(&buffer[..length]).contains("poison") {
            return Ok(0);
        }
        Ok(length)
    }
}

impl Write for Fragile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

#[test]
fn a_receiver_that_hangs_up_on_one_message_gets_the_next() {
    let hook = Receiver::start();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    let server = hook.clone();
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            server.serve(Fragile(stream));
        }
    });

    let daemon = home(&format!(
        "[[target]]\nname = 'hook'\ntype = 'webhook'\nurl = '{url}'"
    ))
    .start();
    daemon.sender().inform(&Fault::Warning.trap(1, "poison"));
    daemon.sender().inform(&Fault::Critical.trap(2, "Hot"));

    await_summary(&hook, "Hot");
    assert_eq!(daemon.metric(DEAD_LETTERS), 0);
}

#[test]
fn a_digest_that_always_gets_500_holds_up_nothing() {
    let hook = Receiver::start();
    hook.answer(|request| {
        let status = if request.json()["status"] == "digest" {
            500
        } else {
            200
        };
        Reply::new(status, "ok")
    });
    let daemon = home(&(hook.target("hook", "webhook") + "rate_limit = '2/4s'")).start();
    for number in 0..30 {
        daemon.sender().trap(&Fault::Warning.trap(number, "Down"));
    }
    eventually("a digest", || {
        let mut requests = hook.requests().into_iter();
        requests.find(|request| request.json()["status"] == "digest")
    });

    daemon.sender().inform(&Fault::Critical.trap(99, "Hot"));
    await_summary(&hook, "Hot");
}

#[test]
fn a_rate_limit_holds_through_restarts() {
    let hook = Receiver::start();
    let witness = Receiver::start();
    let limited = hook.target("sms", "webhook") + "rate_limit = '3/1h'";
    let mut home = home(&(limited + &witness.target("witness", "webhook")));
    for run in 0..3 {
        let daemon = home.start();
        for number in run * 3..run * 3 + 3 {
            daemon.sender().inform(&Fault::Warning.trap(number, "Down"));
            witness.messages(number as usize + 1);
            hook.messages((number as usize + 1).min(3));
        }
        // A stop waits for the sends that can be made.
        home = daemon.stop();
    }

    assert_eq!(hook.requests().len(), 3);
    assert_eq!(pending(&home.start()).len(), 6);
}

fn eight_recipients(server: &SmtpServer) -> Daemon {
    let to: Vec<_> = (0..8)
        .map(|number| format!("{number}@example.net"))
        .collect();
    let target = format!(
        "[[target]]\nname = 'mail'\ntype = 'email'\nurl = 'smtp://{}'\nfrom = 'noc@example.net'\n\
         to = {to:?}\nusername = 'noc'\npassword = 'correct horse'",
        server.address
    );
    home(&target).start()
}

#[test]
fn eight_recipients_keep_to_the_limits_of_their_account() {
    let most_sessions = Arc::new(AtomicUsize::new(0));
    let most = most_sessions.clone();
    let mut sessions = 0;
    let server = SmtpServer::start(move |line| {
        if line == GREETING {
            sessions += 1;
            most.fetch_max(sessions, Ordering::Relaxed);
        } else if line == END_OF_MAIL {
            sessions -= 1;
        }
        None
    });
    let daemon = eight_recipients(&server);
    for number in 0..25 {
        daemon.sender().inform(&Fault::Warning.trap(number, "Down"));
        thread::sleep(Duration::from_millis(200));
    }
    eventually("a mail for each", || {
        (server.mails().len() >= 8).then_some(())
    });
    daemon.stop();

    assert!(most_sessions.load(Ordering::Relaxed) <= 3);
    assert!(server.mails().len() <= 30);
}

#[test]
fn eight_recipients_share_one_back_off_after_a_failed_log_in() {
    let log_ins = Arc::new(AtomicUsize::new(0));
    let counted = log_ins.clone();
    let server = SmtpServer::start(move |line| {
        line.starts_with("AUTH").then(|| {
            counted.fetch_add(1, Ordering::Relaxed);
            "535 5.7.8 Wrong password".into()
        })
    });
    let daemon = eight_recipients(&server);
    daemon.sender().inform(&Fault::Warning.trap(1, "Down"));
    daemon.await_log("Wrong password");
    thread::sleep(Duration::from_secs(5));

    // Seven take a minute to come.
    assert!(log_ins.load(Ordering::Relaxed) <= 7);
    assert_eq!(pending(&daemon).len(), 8);
}
