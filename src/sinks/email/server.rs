//! The mail server: where it is, and one SMTP session with it.
//!
//! The session is driven step by step, because a 5xx to the greeting, TLS or the password says
//! nothing against the message, and must not make a dead letter of it.

use std::time::Duration;

use lettre::{
    address::Envelope,
    transport::smtp::{
        Error, SMTP_PORT, SUBMISSION_PORT, SUBMISSIONS_PORT,
        authentication::{Credentials, DEFAULT_MECHANISMS},
        client::{AsyncSmtpConnection, Certificate, TlsParameters},
        extension::ClientId,
    },
};
use percent_encoding::percent_decode_str;
use tokio::sync::OnceCell;
use url::Url;

use crate::{
    model::Secret,
    outbox::Failure,
    sinks::{redact::Redactor, tls::Trust},
    source::{FromNode, Node, Problem, Table},
};

/// The mail has been taken by then, so a server that is slow to say goodbye is not waited for.
const QUIT_WAIT: Duration = Duration::from_secs(1);
/// RFC 4954's codes for "log in first" and the like, which the admin can mend.
const LOGIN_CODES: [u16; 4] = [530, 534, 535, 538];

#[derive(Clone, Copy, PartialEq)]
enum Security {
    Plain,
    Opportunistic,
    StartTls,
    Implicit,
}

pub struct Server {
    location: Location,
    credentials: Option<Credentials>,
    trust: Trust,
    tls: OnceCell<TlsParameters>,
    redactor: Redactor,
}

impl Server {
    /// Takes `url`, `username`, `password` and `ca_file`.
    pub fn read(table: &mut Table) -> Option<Self> {
        let location: Option<Location> = table.required("url");
        let given = [table.has("username"), table.has("password")];
        let (username, password) = (table.optional("username"), table.optional("password"));
        let trust = Trust::read(table);
        let location = location?;
        if (given[0] || location.username.is_some()) != (given[1] || location.password.is_some()) {
            table.report(Problem::new("`username` and `password` go together").hint("set both"));
        }
        let mut redactor = Redactor::default();
        let login = username
            .or(location.username.clone())
            .zip(password.or(location.password.clone()));
        let credentials = login.map(|(username, password): (Secret, Secret)| {
            let (username, password) = (username.expose(), password.expose());
            redactor.hide(password);
            redactor.hide_encoded(password);
            redactor.hide_encoded(&format!("\0{username}\0{password}"));
            Credentials::new(username.into(), password.into())
        });
        Some(Self {
            location,
            credentials,
            trust,
            tls: OnceCell::new(),
            redactor,
        })
    }

    pub fn logs_in_without_tls(&self) -> bool {
        self.credentials.is_some() && self.location.security == Security::Plain
    }

    pub async fn send(&self, envelope: &Envelope, letter: &[u8]) -> Result<(), Failure> {
        let mut session = self.open().await?;
        session.send(envelope, letter).await.map_err(|error| {
            let cause = self.describe(&error);
            match error.status().map(u16::from) {
                Some(code) if LOGIN_CODES.contains(&code) => Failure::Unreachable { cause },
                Some(500..) => Failure::Refused { cause },
                Some(_) => Failure::Deferred { cause, wait: None },
                // The server lacks an extension that this address needs.
                None if error.is_client() => Failure::Refused { cause },
                None => Failure::Unreachable { cause },
            }
        })?;
        let _ = tokio::time::timeout(QUIT_WAIT, session.abort()).await;
        Ok(())
    }

    async fn open(&self) -> Result<AsyncSmtpConnection, Failure> {
        let Location {
            host,
            port,
            security,
            hello,
            ..
        } = &self.location;
        let failed = |step: &'static str| {
            move |error| Failure::Unreachable {
                cause: format!("{step}: {}", self.describe(&error)),
            }
        };
        let hello = hello
            .clone()
            .map_or_else(ClientId::default, ClientId::Domain);
        let tls = if *security == Security::Implicit {
            Some(self.tls().await?)
        } else {
            None
        };
        let connecting =
            AsyncSmtpConnection::connect_tokio1((&**host, *port), None, &hello, tls, None);
        let mut session = connecting.await.map_err(failed("cannot connect"))?;
        if *security == Security::StartTls
            || (*security == Security::Opportunistic && session.can_starttls())
        {
            session
                .starttls(self.tls().await?, &hello)
                .await
                .map_err(failed("cannot start TLS"))?;
        }
        if let Some(credentials) = &self.credentials {
            session
                .auth(DEFAULT_MECHANISMS, credentials)
                .await
                .map_err(failed("cannot log in"))?;
        }
        Ok(session)
    }

    async fn tls(&self) -> Result<TlsParameters, Failure> {
        let mut builder = TlsParameters::builder(self.location.host.clone());
        let build = || {
            self.trust.build(move |roots| {
                for root in roots {
                    let root =
                        Certificate::from_der(root.to_vec()).map_err(|error| error.to_string())?;
                    builder = builder.add_root_certificate(root);
                }
                builder.build().map_err(|error| error.to_string())
            })
        };
        self.tls.get_or_try_init(build).await.cloned()
    }

    fn describe(&self, error: &Error) -> String {
        let cause = self.redactor.cause(error);
        error
            .status()
            .map_or(cause.clone(), |code| format!("SMTP {code}: {cause}"))
    }
}

/// A URL in lettre's form: `smtp[s]://[user:password@]host[:port][/hello-name][?tls=required]`.
struct Location {
    host: String,
    port: u16,
    security: Security,
    hello: Option<String>,
    username: Option<Secret>,
    password: Option<Secret>,
}

impl FromNode for Location {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        let misshapen = |cause: &str| {
            Problem::new(format!("`url` {cause}"))
                .hint("write smtp://host:587?tls=required, smtps://host:465 or smtp://host:25")
        };
        let url = Url::parse(Secret::from_node(node)?.expose());
        let url = url.map_err(|error| misshapen(&format!("is not a URL ({error})")))?;
        if url.fragment().is_some() {
            return Err(Problem::new("`url` holds a #").hint("put a password in `password`"));
        }
        let query = url.query().unwrap_or_default().to_lowercase();
        let (security, port) = match (url.scheme(), query.as_str()) {
            ("smtp", "") => (Security::Plain, SMTP_PORT),
            ("smtp", "tls=opportunistic") => (Security::Opportunistic, SUBMISSION_PORT),
            ("smtp", "tls=required") => (Security::StartTls, SUBMISSION_PORT),
            ("smtps", "" | "tls=required") => (Security::Implicit, SUBMISSIONS_PORT),
            ("smtp" | "smtps", _) => return Err(misshapen("has an unknown parameter")),
            _ => return Err(misshapen("must start with smtp:// or smtps://")),
        };
        let host = url.host_str().ok_or_else(|| misshapen("names no host"))?;
        let decoded = |text: &str| {
            (!text.is_empty()).then(|| Secret::new(&percent_decode_str(text).decode_utf8_lossy()))
        };
        Ok(Self {
            host: host.trim_matches(['[', ']']).into(),
            port: url.port().unwrap_or(port),
            security,
            hello: Some(url.path().trim_matches('/').to_owned()).filter(|name| !name.is_empty()),
            username: decoded(url.username()),
            password: url.password().and_then(decoded),
        })
    }
}
