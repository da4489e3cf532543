//! Finds the daemon's address and token, without loading the config's MIBs or other secrets.

use std::{
    env,
    fs::File,
    io::{self, ErrorKind},
    net::SocketAddr,
    path::{Path, PathBuf},
};

use url::Url;

use super::Fallible;
use crate::{
    cli::ConfigFile,
    config::{DEFAULT_HTTP, Flags, Origin, Site},
    http::contact,
    model::Secret,
    source::{CutPassword, Document, Problem},
};

const PACKAGED_CONFIG: &str = "/etc/trapline/trapline.toml";
const TOKEN_VARIABLE: &str = "TRAPLINE_TOKEN";

#[derive(clap::Args)]
#[command(next_help_heading = "Which daemon")]
pub struct DaemonArgs {
    #[command(flatten)]
    config: ConfigFile,
    /// Its state folder [default: the config's; with no config, the default one, and then that of
    /// /etc/trapline/trapline.toml]
    #[arg(long, value_name = "DIR", global = true)]
    state_dir: Option<PathBuf>,
    /// Its address, such as https://traps.example.net; the token then comes from $TRAPLINE_TOKEN
    #[arg(long, global = true, value_parser = parse_url)]
    url: Option<Url>,
}

pub struct Contact {
    pub url: Url,
    /// The error is shown only if the daemon turns out to want a token.
    pub token: Result<Secret, NoToken>,
    /// Whether reads are sent without the token. On loopback they need none, and an outdated one
    /// would make them fail.
    pub reads_openly: bool,
    /// The state folder's token for a reload, if this user can read it.
    reload_token: Option<Secret>,
}

/// Why there is no token to send.
#[derive(Debug, thiserror::Error)]
pub enum NoToken {
    #[error("set {TOKEN_VARIABLE}")]
    NotGiven,
    #[error(
        "cannot read the one in {} ({error}); \
         run this as the daemon's user, or set {TOKEN_VARIABLE}",
        folder.display()
    )]
    Unreadable { folder: PathBuf, error: io::Error },
    #[error("{cause}; fix that, or set {TOKEN_VARIABLE}")]
    Misconfigured { cause: String },
}

impl DaemonArgs {
    pub fn find(&self) -> Fallible<Contact> {
        let mut contact = match &self.url {
            Some(url) => Contact::without_token(url.clone()),
            None => self.find_here()?,
        };

        if let Ok(token) = env::var(TOKEN_VARIABLE)
            && !token.trim().is_empty()
        {
            contact.token = Ok(Secret::new(&token));
            contact.reads_openly = false;
        }
        Ok(contact)
    }

    fn find_here(&self) -> Fallible<Contact> {
        let config = self.config.config.as_deref();
        let state_dir = self.state_dir.clone();
        if config.is_some() || state_dir.is_some() {
            return Contact::of(config, state_dir);
        }

        // With nothing named, a daemon of the user's own comes before the packaged one.
        let own_folder = Site::load(&Origin::default())?.state_dir;
        if let Ok(Some(_)) = contact::read_address(&own_folder) {
            Contact::of(None, Some(own_folder))
        } else if File::open(PACKAGED_CONFIG).is_ok() {
            Contact::of(Some(Path::new(PACKAGED_CONFIG)), None)
        } else {
            // Such as `trapline demo`, or a daemon whose files are closed to this user.
            Ok(Contact::without_token(url_of(DEFAULT_HTTP)?))
        }
    }
}

impl Contact {
    fn without_token(url: Url) -> Self {
        Self {
            url,
            token: Err(NoToken::NotGiven),
            reads_openly: false,
            reload_token: None,
        }
    }

    /// The config's `token` may have changed, and the daemon learns of that only by the reload.
    pub fn for_reload(mut self) -> Self {
        if let (Ok(token), Some(reload_token)) = (&mut self.token, self.reload_token.take()) {
            *token = reload_token;
        }
        self
    }

    fn of(config: Option<&Path>, state_dir: Option<PathBuf>) -> Fallible<Self> {
        let flags = Flags {
            state_dir,
            ..Flags::default()
        };
        let site = Site::load(&Origin::new(config, flags)).map_err(|mistakes| {
            format!(
                "{mistakes}\nuntil that is fixed, name the daemon with --state-dir alone, or --url"
            )
        })?;

        let Some(address) = http_address(&site) else {
            let folder = site.state_dir.display();
            return Err(format!(
                "no daemon is running with the state folder {folder}; start one with \
                 `trapline run`, or name yours with --config, --state-dir or --url"
            )
            .into());
        };

        let token = match config.and_then(configured_token) {
            Some(token) => token,
            None => generated_token(&site.state_dir),
        };
        Ok(Self {
            url: url_of(address)?,
            token,
            reads_openly: address.ip().is_loopback(),
            reload_token: contact::read_reload_token(&site.state_dir).ok(),
        })
    }
}

/// The address that the daemon saved in its state folder, or failing that the configured one.
fn http_address(site: &Site) -> Option<SocketAddr> {
    let configured = site.http.filter(|address| address.port() != 0);
    let address = match contact::read_address(&site.state_dir) {
        Ok(address) => address,
        // A full disk can have kept the daemon from saving it.
        Err(error) if error.kind() == ErrorKind::NotFound => configured,
        Err(_) => Some(configured.unwrap_or(DEFAULT_HTTP)),
    };
    address.map(contact::reachable)
}

fn generated_token(folder: &Path) -> Result<Secret, NoToken> {
    contact::read_token(folder).map_err(|error| NoToken::Unreadable {
        folder: folder.into(),
        error,
    })
}

/// Returns `None` if the config has no `token`.
fn configured_token(config: &Path) -> Option<Result<Secret, NoToken>> {
    let document = Document::read(config).ok()?;
    let mut root = document.root()?;
    let mut http = root.section("http");
    if let Some(token) = http.node("token")?.parse() {
        return Some(Ok(token));
    }

    let mistake = document.take_diagnostics().pop();
    let cause = mistake
        .map(|mistake| mistake.problem.cause)
        .unwrap_or_default();
    Some(Err(NoToken::Misconfigured { cause }))
}

fn url_of(address: SocketAddr) -> Result<Url, url::ParseError> {
    format!("http://{address}").parse()
}

/// Takes `host:port` too, and the console's address as a browser shows it.
fn parse_url(text: &str) -> Result<Url, Problem> {
    let text = if text.contains("://") {
        text.into()
    } else {
        format!("http://{text}")
    };
    CutPassword::in_web_url(&text).refuse("--url")?;
    let mut url = Url::parse(&text).map_err(|error| Problem::new(error.to_string()))?;

    // A password in the URL would be printed in errors.
    if !matches!(url.scheme(), "http" | "https")
        || !url.username().is_empty()
        || url.password().is_some()
    {
        return Err(Problem::new(
            "it must be an http or https URL, with no user or password",
        ));
    }

    url.set_fragment(None);
    url.set_query(None);
    Ok(url)
}
