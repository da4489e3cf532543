//! A small SMTP server on loopback, whose replies a test can script.

use std::{
    io::{self, BufRead, BufReader, Write},
    net::{SocketAddr, TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
};

use mail_parser::{Message, MessageParser};

/// What the script is asked about, beside each command: a new connection, and the end of a mail.
pub const GREETING: &str = "(greeting)";
pub const END_OF_MAIL: &str = "(end of mail)";

#[derive(Clone, Debug)]
pub struct Mail {
    pub recipients: Vec<String>,
    pub raw: String,
    pub accepted: bool,
}

impl Mail {
    pub fn parsed(&self) -> Message<'_> {
        MessageParser::new()
            .parse(&self.raw)
            .expect("a mail that parses")
    }
}

pub struct SmtpServer {
    pub address: SocketAddr,
    mails: Arc<Mutex<Vec<Mail>>>,
}

impl SmtpServer {
    /// `script` gives the reply to a command, or None for the usual one.
    pub fn start(script: impl FnMut(&str) -> Option<String> + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self {
            address: listener.local_addr().unwrap(),
            mails: Arc::default(),
        };
        let (mails, script) = (server.mails.clone(), Arc::new(Mutex::new(script)));
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let (mails, script) = (mails.clone(), script.clone());
                thread::spawn(move || {
                    session(&stream, &mails, |line| script.lock().unwrap()(line))
                });
            }
        });
        server
    }

    /// Every mail that was sent in full, whether or not it was then accepted.
    pub fn mails(&self) -> Vec<Mail> {
        self.mails.lock().unwrap().clone()
    }
}

fn session(
    mut stream: &TcpStream,
    mails: &Mutex<Vec<Mail>>,
    script: impl Fn(&str) -> Option<String>,
) -> io::Result<()> {
    let mut lines = BufReader::new(stream).lines();
    let mut answer = |to: &str, usual: &str| {
        let reply = script(to).unwrap_or_else(|| usual.into());
        stream
            .write_all(format!("{reply}\r\n").as_bytes())
            .map(|()| reply.as_str() < "4")
    };
    answer(GREETING, "220 localhost")?;
    let mut recipients = Vec::new();
    while let Some(line) = lines.next().transpose()? {
        let verb = line.split(' ').next().unwrap_or_default();
        let usual = match verb {
            "EHLO" => "250-localhost\r\n250 AUTH PLAIN",
            "AUTH" => "235 Welcome",
            "MAIL" | "RCPT" => "250 OK",
            "DATA" => "354 Go on",
            "QUIT" => "221 Bye",
            _ => "502 Not implemented",
        };
        match (verb, answer(&line, usual)?) {
            ("RCPT", true) => recipients.extend(line.split(['<', '>']).nth(1).map(String::from)),
            ("DATA", true) => {
                let body = lines
                    .by_ref()
                    .map_while(Result::ok)
                    .take_while(|line| line != ".");
                let raw =
                    body.map(|line| format!("{}\r\n", line.strip_prefix('.').unwrap_or(&line)));
                let (raw, recipients) = (raw.collect(), std::mem::take(&mut recipients));
                // Locked first, so that the client's next mail cannot be recorded before this one.
                let mut mails = mails.lock().unwrap();
                mails.push(Mail {
                    recipients,
                    raw,
                    accepted: answer(END_OF_MAIL, "250 Queued")?,
                });
            }
            ("QUIT", _) => break,
            _ => {}
        }
    }
    Ok(())
}
