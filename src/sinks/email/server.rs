//! The mail server: its address, and one SMTP session with it.
//!
//! The session is driven step by step. A 5xx reply to the greeting, to STARTTLS or to the login is
//! no fault of the message, and must not make it a dead letter.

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
    sinks::{
        redact::Redactor,
        tls::{TlsSetupError, Trust},
    },
    source::{FromNode, Node, Problem, Table},
};

/// The mail has been taken by then, so a server that is slow to say goodbye is not waited for.
const QUIT_WAIT: Duration = Duration::from_secs(1);
/// RFC 4954's codes for "log in first" and the like, which the admin can fix.
const LOGIN_CODES: [u16; 4] = [530, 534, 535, 538];

#[derive(Clone, Copy, PartialEq)]
enum SmtpSecurity {
    Plain,
    Opportunistic,
    StartTls,
    Implicit,
}

pub struct MailServer {
    location: SmtpUrl,
    credentials: Option<Credentials>,
    trust: Trust,
    tls: OnceCell<TlsParameters>,
    redactor: Redactor,
}

impl MailServer {
    /// Takes `url`, `username`, `password` and `ca_file`.
    pub fn read(table: &mut Table) -> Option<Self> {
        let location: Option<SmtpUrl> = table.required("url");
        let has_username = table.has("username");
        let has_password = table.has("password");
        let username: Option<Secret> = table.optional("username");
        let password: Option<Secret> = table.optional("password");
        let trust = Trust::read(table);
        let location = location?;

        // A key whose value is wrong counts as given, since it has been reported already.
        let has_username = has_username || location.username.is_some();
        let has_password = has_password || location.password.is_some();
        if has_username != has_password {
            table.report(Problem::new("`username` and `password` go together").hint("set both"));
        }

        let mut redactor = Redactor::default();
        let mut credentials = None;
        if let Some(username) = username.as_ref().or(location.username.as_ref())
            && let Some(password) = password.as_ref().or(location.password.as_ref())
        {
            let username = username.expose();
            let password = password.expose();
            credentials = Some(Credentials::new(username.into(), password.into()));

            // AUTH LOGIN sends the password in base64, and AUTH PLAIN sends it with the user name.
            redactor.hide(password);
            redactor.hide_encoded(password);
            redactor.hide_encoded(&format!("\0{username}\0{password}"));
        }

        Some(Self {
            location,
            credentials,
            trust,
            tls: OnceCell::new(),
            redactor,
        })
    }

    pub fn logs_in_without_tls(&self) -> bool {
        self.credentials.is_some() && self.location.security == SmtpSecurity::Plain
    }

    pub async fn send(&self, envelope: &Envelope, letter: &[u8]) -> Result<(), Failure> {
        let mut session = self.open().await?;
        if let Err(error) = session.send(envelope, letter).await {
            return Err(self.classify(&error));
        }

        let _ = tokio::time::timeout(QUIT_WAIT, session.abort()).await;
        Ok(())
    }

    /// Classifies an error that came while the mail itself was being sent.
    fn classify(&self, error: &Error) -> Failure {
        let cause = self.describe(error);
        match error.status().map(u16::from) {
            Some(code) if LOGIN_CODES.contains(&code) => Failure::Unreachable { cause },
            Some(500..) => Failure::Refused { cause },
            Some(_) => Failure::Deferred { cause, wait: None },
            // The server lacks an extension that this address needs.
            None if error.is_client() => Failure::Refused { cause },
            None => Failure::Unreachable { cause },
        }
    }

    /// Connects, starts TLS and logs in. Any failure here is retried.
    async fn open(&self) -> Result<AsyncSmtpConnection, Failure> {
        let location = &self.location;
        let hello = match &location.hello {
            Some(name) => ClientId::Domain(name.clone()),
            None => ClientId::default(),
        };
        let tls = match location.security {
            SmtpSecurity::Implicit => Some(self.tls().await?),
            _ => None,
        };

        let address = (location.host.as_str(), location.port);
        let mut session = AsyncSmtpConnection::connect_tokio1(address, None, &hello, tls, None)
            .await
            .map_err(|error| self.unreachable("cannot connect", &error))?;

        let starts_tls = match location.security {
            SmtpSecurity::StartTls => true,
            SmtpSecurity::Opportunistic => session.can_starttls(),
            SmtpSecurity::Plain | SmtpSecurity::Implicit => false,
        };
        if starts_tls {
            session
                .starttls(self.tls().await?, &hello)
                .await
                .map_err(|error| self.unreachable("cannot start TLS", &error))?;
        }

        if let Some(credentials) = &self.credentials {
            session
                .auth(DEFAULT_MECHANISMS, credentials)
                .await
                .map_err(|error| self.unreachable("cannot log in", &error))?;
        }
        Ok(session)
    }

    async fn tls(&self) -> Result<TlsParameters, Failure> {
        self.tls.get_or_try_init(|| self.new_tls()).await.cloned()
    }

    async fn new_tls(&self) -> Result<TlsParameters, Failure> {
        let mut builder = TlsParameters::builder(self.location.host.clone());
        let building = self.trust.build(move |roots| {
            for root in roots {
                let root = Certificate::from_der(root.to_vec()).map_err(TlsSetupError::new)?;
                builder = builder.add_root_certificate(root);
            }
            builder.build().map_err(TlsSetupError::new)
        });
        building.await
    }

    fn unreachable(&self, step: &str, error: &Error) -> Failure {
        Failure::Unreachable {
            cause: format!("{step}: {}", self.describe(error)),
        }
    }

    fn describe(&self, error: &Error) -> String {
        let cause = self.redactor.cause(error);
        match error.status() {
            Some(code) => format!("SMTP {code}: {cause}"),
            None => cause,
        }
    }
}

/// A URL in lettre's form: `smtp[s]://[user:password@]host[:port][/hello-name][?tls=required]`.
struct SmtpUrl {
    host: String,
    port: u16,
    security: SmtpSecurity,
    hello: Option<String>,
    username: Option<Secret>,
    password: Option<Secret>,
}

impl FromNode for SmtpUrl {
    fn from_node(node: &Node) -> Result<Self, Problem> {
        let url = Url::parse(Secret::from_node(node)?.expose());
        let url = url.map_err(|error| bad_url(&format!("is not a URL ({error})")))?;

        // A `#` is most likely part of a password, where it cuts the URL short.
        if url.fragment().is_some() {
            return Err(Problem::new("`url` holds a #").hint("put a password in `password`"));
        }

        let query = url.query().unwrap_or_default().to_lowercase();
        let (security, port) = match (url.scheme(), query.as_str()) {
            ("smtp", "") => (SmtpSecurity::Plain, SMTP_PORT),
            ("smtp", "tls=opportunistic") => (SmtpSecurity::Opportunistic, SUBMISSION_PORT),
            ("smtp", "tls=required") => (SmtpSecurity::StartTls, SUBMISSION_PORT),
            ("smtps", "" | "tls=required") => (SmtpSecurity::Implicit, SUBMISSIONS_PORT),
            ("smtp" | "smtps", _) => return Err(bad_url("has an unknown parameter")),
            _ => return Err(bad_url("must start with smtp:// or smtps://")),
        };

        let host = url.host_str().ok_or_else(|| bad_url("names no host"))?;
        let hello = match url.path().trim_matches('/') {
            "" => None,
            name => Some(name.to_owned()),
        };
        Ok(Self {
            host: host.trim_matches(['[', ']']).into(),
            port: url.port().unwrap_or(port),
            security,
            hello,
            username: decoded(url.username()),
            password: url.password().and_then(decoded),
        })
    }
}

fn bad_url(cause: &str) -> Problem {
    Problem::new(format!("`url` {cause}"))
        .hint("write smtp://host:587?tls=required, smtps://host:465 or smtp://host:25")
}

/// A URL's user name or password, unless it is empty.
fn decoded(text: &str) -> Option<Secret> {
    if text.is_empty() {
        return None;
    }
    Some(Secret::new(&percent_decode_str(text).decode_utf8_lossy()))
}
