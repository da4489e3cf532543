//! The mail server, and the steps of handing it one mail.

use std::{io, time::Duration};

use lettre::transport::smtp::extension::ClientId;
use tokio::{net::TcpStream, time::timeout};

use super::{
    location::{SmtpSecurity, SmtpUrl},
    login::{Mechanism, SmtpLogin},
    mailbox::Mailbox,
    refusal::{SmtpStep, classify},
    session::{Extensions, SmtpError, SmtpReply, SmtpSession, Transport, client_id},
};
use crate::{
    model::{Text, spell_duration},
    outbox::{Failure, Probing},
    sinks::{DEFAULT_TIMEOUT, Receipt, redact::Redactor, tls::TlsSettings},
    source::Table,
};

/// The mail has been taken by then, so a server that is slow to say goodbye is not waited for.
const QUIT_WAIT: Duration = Duration::from_secs(1);

pub struct MailServer {
    location: SmtpUrl,
    login: Option<SmtpLogin>,
    tls: TlsSettings,
    redactor: Redactor,
    /// How long it may take until the whole mail is written.
    handover_time: Duration,
}

pub struct Mail<'a> {
    pub from: &'a Mailbox,
    pub to: &'a [&'a Mailbox],
    pub letter: &'a [u8],
}

/// Why a mail was not handed over.
enum HandoverError {
    Smtp(SmtpError),
    /// The server lacks something that is needed.
    Unfit(Failure),
}

impl<E: Into<SmtpError>> From<E> for HandoverError {
    fn from(error: E) -> Self {
        Self::Smtp(error.into())
    }
}

/// A session that has got past EHLO, and past STARTTLS if there is to be one.
struct Greeted {
    session: SmtpSession,
    offered: Extensions,
    is_encrypted: bool,
}

impl MailServer {
    /// Takes `url`, and the keys of the login and of TLS.
    pub fn read(table: &mut Table) -> Option<Self> {
        let location: Option<SmtpUrl> = table.required("url");
        let login = SmtpLogin::read(table, location.as_ref());
        let tls = TlsSettings::read(table);
        let location = location?;

        if location.security == SmtpSecurity::Plain {
            tls.refuse_identity(table, "add `?tls=required` to `url`, or use smtps://");
        }
        let mut redactor = Redactor::default();
        if let Some(login) = &login {
            login.hide_in(&mut redactor);
        }

        // The user's own `timeout` is for the whole try, and no step has a shorter one.
        let handover_time = if table.has("timeout") {
            Duration::MAX
        } else {
            DEFAULT_TIMEOUT
        };
        Some(Self {
            location,
            login,
            tls,
            redactor,
            handover_time,
        })
    }

    pub fn logs_in_without_tls(&self) -> bool {
        self.login.is_some() && self.location.security == SmtpSecurity::Plain
    }

    /// None if it is used without a login.
    pub fn account_name(&self) -> Option<Text> {
        Some(self.login.as_ref()?.account_name(&self.location))
    }

    pub async fn send(&self, mail: Mail<'_>) -> Result<Receipt, Failure> {
        let mut step = SmtpStep::Connect;
        let handover = timeout(self.handover_time, self.hand_over(&mail, &mut step)).await;
        let mut session = match handover {
            Ok(Ok(session)) => session,
            Ok(Err(HandoverError::Smtp(error))) => return Err(self.failure(step, error)),
            Ok(Err(HandoverError::Unfit(failure))) => return Err(failure),
            Err(_) => return Err(self.timed_out(step)),
        };

        // The server has the whole mail now, and will most likely deliver it. To give up on its
        // answer would be to send a second copy, so only the target's timeout ends this wait.
        let answer = session.expect(200).await;
        _ = timeout(QUIT_WAIT, session.quit()).await;
        match answer {
            Ok(reply) => Ok(Receipt::of(self.describe(&reply))),
            Err(error) => Err(self.failure(step, error)),
        }
    }

    /// Goes as far as the final dot. `step` is kept at the one under way.
    async fn hand_over(
        &self,
        mail: &Mail<'_>,
        step: &mut SmtpStep,
    ) -> Result<SmtpSession, HandoverError> {
        let mut greeted = self.open(step).await?;
        let result = self.transact(&mut greeted, mail, step).await;

        // A client that just hangs up is logged, and some servers count it against the address.
        if result.is_err() {
            _ = timeout(QUIT_WAIT, greeted.session.quit()).await;
        }
        result.map(|()| greeted.session)
    }

    async fn open(&self, step: &mut SmtpStep) -> Result<Greeted, HandoverError> {
        let SmtpUrl {
            host,
            port,
            security,
            ..
        } = &self.location;
        let mut stream = TcpStream::connect((host.as_str(), *port)).await?;
        stream.set_nodelay(true)?;
        let name = self.hello_name(&stream)?;

        if *security != SmtpSecurity::Implicit {
            *step = SmtpStep::Greeting;
            let mut session = SmtpSession::new(stream);
            session.expect(200).await?;
            let offered = session.hello(&name).await?;

            let stays_plain = *security == SmtpSecurity::Plain
                || (*security == SmtpSecurity::Opportunistic && !offered.has("STARTTLS"));
            if stays_plain {
                return Ok(Greeted {
                    session: boxed(session.into_stream()?),
                    offered,
                    is_encrypted: false,
                });
            }

            *step = SmtpStep::StartTls;
            if !offered.has("STARTTLS") {
                return Err(io::Error::other("STARTTLS is not supported on this server").into());
            }
            session.command("STARTTLS", 200).await?;
            stream = session.into_stream()?;
        }

        let mut session = boxed(self.tls.secure(host, stream).await?);
        if *security == SmtpSecurity::Implicit {
            session.expect(200).await?;
        }
        let offered = session.hello(&name).await?;
        Ok(Greeted {
            session,
            offered,
            is_encrypted: true,
        })
    }

    fn hello_name(&self, stream: &TcpStream) -> io::Result<ClientId> {
        if let Some(name) = &self.location.hello {
            return Ok(ClientId::Domain(name.clone()));
        }
        let hostname = nix::unistd::gethostname().unwrap_or_default();
        Ok(client_id(
            &hostname.to_string_lossy(),
            stream.local_addr()?.ip(),
        ))
    }

    async fn transact(
        &self,
        greeted: &mut Greeted,
        mail: &Mail<'_>,
        step: &mut SmtpStep,
    ) -> Result<(), HandoverError> {
        if let Some(login) = &self.login {
            *step = SmtpStep::LogIn;
            let mechanism = Mechanism::choose(&greeted.offered);
            let mechanism = mechanism.ok_or_else(|| self.no_mechanism(greeted))?;
            login.log_in(&mut greeted.session, mechanism).await?;
        }

        *step = SmtpStep::Sender;
        let Greeted {
            session, offered, ..
        } = greeted;
        let parameters = mail_parameters(mail, offered).map_err(HandoverError::Unfit)?;
        let from = mail.from.on_the_wire();
        session
            .command(format!("MAIL FROM:<{from}> {parameters}"), 200)
            .await?;

        *step = SmtpStep::Recipient;
        for to in mail.to {
            session
                .command(format!("RCPT TO:<{}>", to.on_the_wire()), 200)
                .await?;
        }

        *step = SmtpStep::Mail;
        session.command("DATA", 300).await?;
        Ok(session.write_mail(mail.letter).await?)
    }

    fn no_mechanism(&self, greeted: &Greeted) -> HandoverError {
        let mechanisms = greeted.offered.mechanisms();
        let offers = if mechanisms.is_empty() {
            "no login".into()
        } else {
            format!("only {}", self.redactor.quote(&mechanisms.join(", ")))
        };

        let remedy = if !greeted.is_encrypted && self.location.security == SmtpSecurity::Plain {
            "it has neither PLAIN nor LOGIN, as many do not without `?tls=required`"
        } else {
            "have it allow PLAIN or LOGIN, or let this host relay and remove `username` and `password`"
        };
        HandoverError::Unfit(Failure::Offline {
            cause: format!("cannot log in: the server offers {offers}; {remedy}"),
        })
    }

    fn failure(&self, step: SmtpStep, error: SmtpError) -> Failure {
        let prefix = step.prefix();
        match error {
            SmtpError::Reply(reply) => {
                classify(step, &reply, format!("{prefix}{}", self.describe(&reply)))
            }
            SmtpError::Io(error) => {
                let cause = format!("{prefix}{}", self.redactor.cause(&error));
                Failure::of_socket(error.kind(), cause)
            }
        }
    }

    fn timed_out(&self, step: SmtpStep) -> Failure {
        let time = spell_duration(self.handover_time);
        let remedy = match step {
            // Each end is waiting for the other to speak first.
            SmtpStep::Greeting => "; if that port speaks TLS from the start, use smtps://",
            _ => "",
        };
        Failure::Unreachable {
            cause: format!("{}timed out after {time}{remedy}", step.prefix()),
        }
    }

    fn describe(&self, reply: &SmtpReply) -> String {
        format!(
            "SMTP {}: {}",
            reply.code,
            self.redactor.quote(&reply.text())
        )
    }
}

fn boxed(stream: impl Transport + 'static) -> SmtpSession {
    SmtpSession::new(Box::new(stream))
}

/// What follows the address in MAIL FROM. Only an address can make a letter other than ASCII.
fn mail_parameters(mail: &Mail, offered: &Extensions) -> Result<&'static str, Failure> {
    if !mail.from.needs_utf8() && !mail.to.iter().any(|to| to.needs_utf8()) {
        return Ok("");
    }

    let lack =
        "is not ASCII before its @, and the server does not offer SMTPUTF8; use an ASCII alias";
    match (offered.has("SMTPUTF8"), offered.has("8BITMIME")) {
        (true, true) => Ok("SMTPUTF8 BODY=8BITMIME"),
        (true, false) => Ok("SMTPUTF8"),
        (false, _) if mail.from.needs_utf8() => Err(Failure::Denied {
            cause: format!("`from` {lack}"),
            probing: Probing::Usual,
        }),
        (false, _) => Err(Failure::Refused {
            cause: format!("the recipient's address {lack}"),
        }),
    }
}
