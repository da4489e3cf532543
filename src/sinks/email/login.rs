//! Logging in to a mail server.

use base64::{Engine, engine::general_purpose::STANDARD};
use xxhash_rust::xxh3::xxh3_64;

use super::{
    location::SmtpUrl,
    session::{Extensions, SmtpError, SmtpSession},
};
use crate::{
    model::{Secret, Text},
    sinks::redact::Redactor,
    source::{Problem, Table},
};

#[derive(Clone, Copy)]
pub enum Mechanism {
    Plain,
    Login,
}

impl Mechanism {
    /// The best that both ends have.
    pub fn choose(offered: &Extensions) -> Option<Self> {
        let offered = offered.mechanisms();
        if offered.contains(&"PLAIN") {
            Some(Self::Plain)
        } else {
            offered.contains(&"LOGIN").then_some(Self::Login)
        }
    }
}

pub struct SmtpLogin {
    username: Secret,
    password: Secret,
}

impl SmtpLogin {
    /// Takes `username` and `password`, which win over those in the URL.
    pub fn read(table: &mut Table, location: Option<&SmtpUrl>) -> Option<Self> {
        let has_username = table.has("username");
        let has_password = table.has("password");
        let username: Option<Secret> = table.optional("username");
        let password: Option<Secret> = table.optional("password");
        let location = location?;

        // A key whose value is wrong counts as given, since it has been reported already.
        let has_username = has_username || location.username.is_some();
        let has_password = has_password || location.password.is_some();
        if has_username != has_password {
            table.report(Problem::new("`username` and `password` go together").hint("set both"));
        }

        Some(Self {
            username: username.or(location.username.clone())?,
            password: password.or(location.password.clone())?,
        })
    }

    pub fn hide_in(&self, redactor: &mut Redactor) {
        redactor.hide(self.password.expose());
        redactor.hide_encoded(self.password.expose());
        redactor.hide_encoded(&self.plain());
    }

    /// The same for every target that logs in there as this user. It is a hash, since both are secrets.
    pub fn account_name(&self, location: &SmtpUrl) -> Text {
        let account = format!("{}\0{}", location.host, self.username.expose()).to_lowercase();
        format!("smtp/{:016x}", xxh3_64(account.as_bytes())).into()
    }

    pub async fn log_in(
        &self,
        session: &mut SmtpSession,
        mechanism: Mechanism,
    ) -> Result<(), SmtpError> {
        let last_line = match mechanism {
            Mechanism::Plain => format!("AUTH PLAIN {}", STANDARD.encode(self.plain())),
            Mechanism::Login => {
                session.command("AUTH LOGIN", 300).await?;
                session
                    .command(STANDARD.encode(self.username.expose()), 300)
                    .await?;
                STANDARD.encode(self.password.expose())
            }
        };
        session.command(last_line, 200).await?;
        Ok(())
    }

    /// RFC 4616's message.
    fn plain(&self) -> String {
        format!("\0{}\0{}", self.username.expose(), self.password.expose())
    }
}
