//! A small SMTP server on loopback, whose replies a test can script.

use std::{
    io::{self, BufRead, BufReader, Write},
    mem,
    net::{SocketAddr, TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
    time::Instant,
};

use mail_parser::{Message, MessageParser};

/// The script is given this in place of a command when a client connects.
pub const GREETING: &str = "(greeting)";
/// The script is given this in place of a command when a mail has arrived in full.
pub const END_OF_MAIL: &str = "(end of mail)";

#[derive(Clone, Debug)]
pub struct Mail {
    pub at: Instant,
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
        let mails = server.mails.clone();
        let script = Arc::new(Mutex::new(script));
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let mails = mails.clone();
                let script = script.clone();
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
    // Sends the reply, and says whether it was positive: 2xx or 3xx.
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
                let raw = read_mail(&mut lines);
                // Locked first, so that the client's next mail cannot be recorded before this one.
                let mut mails = mails.lock().unwrap();
                mails.push(Mail {
                    at: Instant::now(),
                    recipients: mem::take(&mut recipients),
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

/// Reads up to the lone dot that ends a mail, and removes the dots that the client doubled.
fn read_mail(lines: impl Iterator<Item = io::Result<String>>) -> String {
    let mut raw = String::new();
    for line in lines.map_while(Result::ok) {
        if line == "." {
            break;
        }
        raw.push_str(line.strip_prefix('.').unwrap_or(&line));
        raw.push_str("\r\n");
    }
    raw
}
