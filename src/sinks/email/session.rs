//! The commands and replies of one SMTP connection.
//!
//! lettre has a client too, but it cannot be given a verifier of certificates, and it keeps to
//! itself what the server offers.

use std::{fmt::Display, io, net::IpAddr};

use lettre::transport::smtp::extension::ClientId;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};

/// Far more than the longest reply to EHLO.
const MAX_REPLY: u64 = 64 << 10;

#[derive(Debug)]
pub struct SmtpReply {
    pub code: u16,
    pub lines: Vec<String>,
}

impl SmtpReply {
    /// The lines as one, with a status code that each repeats given once.
    pub fn text(&self) -> String {
        let status = self.enhanced_status().unwrap_or_default();
        let mut lines = self.lines.iter().map(String::as_str);
        let mut parts = Vec::from_iter(lines.next());
        parts.extend(lines.map(|line| line.strip_prefix(status).unwrap_or(line).trim()));
        parts.join(" ")
    }

    /// RFC 3463's code, such as `5.1.1`. Some servers write it `#5.1.1`.
    pub fn enhanced_status(&self) -> Option<&str> {
        let word = self
            .lines
            .first()?
            .split(' ')
            .next()?
            .trim_start_matches('#');
        let numbers: Result<Vec<u16>, _> = word.split('.').map(str::parse).collect();
        matches!(numbers.as_deref(), Ok([2 | 4 | 5, _, _])).then_some(word)
    }
}

#[derive(Debug)]
pub enum SmtpError {
    /// The server answered, and not with what lets the client go on.
    Reply(SmtpReply),
    Io(io::Error),
}

impl From<io::Error> for SmtpError {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

/// The extensions that a server offers, in capitals, each with its parameters.
#[derive(Default)]
pub struct Extensions(Vec<String>);

impl Extensions {
    pub fn has(&self, keyword: &str) -> bool {
        self.0
            .iter()
            .any(|line| line.split(' ').next() == Some(keyword))
    }

    /// The ways to log in. Old servers write `AUTH=LOGIN`, often beside the standard line.
    pub fn mechanisms(&self) -> Vec<&str> {
        let mut mechanisms = Vec::new();
        for line in &self.0 {
            let mut words = line.split([' ', '=']).filter(|word| !word.is_empty());
            if words.next() == Some("AUTH") {
                mechanisms.extend(words);
            }
        }
        mechanisms.sort_unstable();
        mechanisms.dedup();
        mechanisms
    }
}

pub trait Transport: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Transport for T {}

pub struct SmtpSession<T = Box<dyn Transport>>(BufReader<T>);

impl<T: Transport + 'static> SmtpSession<T> {
    pub fn new(stream: T) -> Self {
        Self(BufReader::new(stream))
    }

    /// The connection, to go on with in another session.
    pub fn into_stream(self) -> io::Result<T> {
        // What came in clear must never be read as if it had come over TLS.
        if !self.0.buffer().is_empty() {
            return Err(io::Error::other(
                "the server sent more than it was asked for",
            ));
        }
        Ok(self.0.into_inner())
    }

    pub async fn hello(&mut self, name: &ClientId) -> Result<Extensions, SmtpError> {
        match self.command(format!("EHLO {name}"), 200).await {
            Ok(reply) => {
                let lines = reply.lines.iter().skip(1);
                Ok(Extensions(lines.map(|line| line.to_uppercase()).collect()))
            }
            // A server that does not know EHLO still takes plain mail (RFC 5321, 3.2).
            Err(SmtpError::Reply(SmtpReply {
                code: 500 | 502, ..
            })) => {
                self.command(format!("HELO {name}"), 200).await?;
                Ok(Extensions::default())
            }
            Err(error) => Err(error),
        }
    }

    /// Sends a line, and reads a reply that must be of the `class` 200 or 300.
    pub async fn command(
        &mut self,
        line: impl Display,
        class: u16,
    ) -> Result<SmtpReply, SmtpError> {
        let line = format!("{}\r\n", line.to_string().trim_end());
        self.write(line.as_bytes()).await?;
        self.expect(class).await
    }

    /// Sends a mail and the lone dot that ends it. A dot that starts a line is doubled.
    pub async fn write_mail(&mut self, mail: &[u8]) -> io::Result<()> {
        let mut data = Vec::with_capacity(mail.len() + 8);
        for line in mail.split_inclusive(|byte| *byte == b'\n') {
            if line.starts_with(b".") {
                data.push(b'.');
            }
            data.extend(line);
        }

        if !data.ends_with(b"\r\n") {
            data.extend(b"\r\n");
        }
        data.extend(b".\r\n");
        self.write(&data).await
    }

    pub async fn expect(&mut self, class: u16) -> Result<SmtpReply, SmtpError> {
        let reply = self.read_reply().await?;
        if reply.code / 100 == class / 100 {
            Ok(reply)
        } else {
            Err(SmtpError::Reply(reply))
        }
    }

    pub async fn quit(&mut self) -> Result<(), SmtpError> {
        self.command("QUIT", 200).await?;
        Ok(self.0.shutdown().await?)
    }

    async fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.write_all(bytes).await?;
        self.0.flush().await
    }

    async fn read_reply(&mut self) -> io::Result<SmtpReply> {
        let mut stream = (&mut self.0).take(MAX_REPLY);
        let mut lines = Vec::new();
        loop {
            let mut line = Vec::new();
            stream.read_until(b'\n', &mut line).await?;
            if !line.ends_with(b"\n") && stream.limit() > 0 {
                return Err(io::Error::other("the server hung up"));
            }

            let line = String::from_utf8_lossy(&line);
            let code = line.get(..3).and_then(|digits| digits.parse().ok());
            let Some(code @ 200..600) = code.filter(|_| line.ends_with('\n')) else {
                return Err(io::Error::other(
                    "that port does not speak SMTP, so check `url`",
                ));
            };

            lines.push(line.get(4..).unwrap_or_default().trim().to_owned());
            if !line[3..].starts_with('-') {
                return Ok(SmtpReply { code, lines });
            }
        }
    }
}

/// The name to give in EHLO: the host's if it is a full domain name, or else the address that the
/// connection comes from (RFC 5321, 2.3.5). Strict servers refuse any other.
pub fn client_id(hostname: &str, own_address: IpAddr) -> ClientId {
    let hostname = hostname.trim_end_matches('.');
    let is_label = |label: &str| {
        !label.is_empty()
            && label.trim_matches('-') == label
            && label.chars().all(|c| c.is_ascii_alphanumeric() || c == '-')
    };
    let is_full_name = hostname.split('.').all(is_label)
        && hostname.rsplit_once('.').is_some_and(|(_, top)| {
            top.contains(char::is_alphabetic) && !top.eq_ignore_ascii_case("localdomain")
        });

    match own_address.to_canonical() {
        _ if is_full_name => ClientId::Domain(hostname.into()),
        IpAddr::V4(address) => ClientId::Ipv4(address),
        IpAddr::V6(address) => ClientId::Ipv6(address),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A session whose server has said all this, and hung up.
    fn hearing(said: &[u8]) -> SmtpSession<impl Transport + use<>> {
        SmtpSession::new(tokio::io::join(io::Cursor::new(said.to_vec()), Vec::new()))
    }

    #[test]
    fn only_a_full_name_is_given_in_ehlo() {
        let given =
            |hostname, address: &str| client_id(hostname, address.parse().unwrap()).to_string();
        assert_eq!(given("nms.example.net.", "192.0.2.1"), "nms.example.net");
        assert_eq!(given("nms", "2001:db8::1"), "[IPv6:2001:db8::1]");
        for name in [
            "nms",
            "nms.",
            "",
            "nms_1.example.net",
            "192.0.2.9",
            "localhost.localdomain",
        ] {
            assert_eq!(given(name, "::ffff:192.0.2.1"), "[192.0.2.1]", "{name}");
        }
    }

    #[tokio::test]
    async fn replies_are_read_in_every_form_and_bounded() {
        let reply = hearing(b"550-5.4.5 Over\r\n550 5.4.5 qu\xf6ta\r\n")
            .read_reply()
            .await
            .unwrap();
        assert_eq!(reply.text(), "5.4.5 Over qu\u{fffd}ta");
        assert_eq!(hearing(b"250\n").read_reply().await.unwrap().code, 250);

        let endless = b"250-more\r\n".repeat(10_000);
        for said in [
            &b""[..],
            b"250 cut",
            b"* OK IMAP\r\n",
            "2é\n".as_bytes(),
            &endless,
        ] {
            assert!(hearing(said).read_reply().await.is_err());
        }
    }

    #[tokio::test]
    async fn what_follows_the_reply_to_starttls_ends_the_session() {
        let mut session = hearing(b"220 Go ahead\r\n250 In clear\r\n");
        session.command("STARTTLS", 200).await.unwrap();
        assert!(session.into_stream().is_err());
    }

    #[tokio::test]
    async fn no_line_of_a_mail_ends_it() {
        let mut session = SmtpSession::new(io::Cursor::new(Vec::new()));
        session.write_mail(b".\r\na\r\n.b").await.unwrap();
        assert_eq!(
            session.into_stream().unwrap().into_inner(),
            b"..\r\na\r\n..b\r\n.\r\n"
        );
    }
}
