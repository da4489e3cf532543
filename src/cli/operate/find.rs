//! Finds the daemon and its token, with none of the config's MIBs or other secrets.

use std::{
    env,
    fs::File,
    io::ErrorKind,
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
    source::Document,
};

const PACKAGED_CONFIG: &str = "/etc/trapline/trapline.toml";
const TOKEN_VARIABLE: &str = "TRAPLINE_TOKEN";

#[derive(clap::Args)]
#[command(next_help_heading = "Which daemon")]
pub struct Daemon {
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
    /// Or why there is none.
    pub token: Result<Secret, String>,
    /// Reading on loopback needs no token, and must not fail over one that is out of date.
    pub reads_openly: bool,
}

impl Daemon {
    pub fn find(&self) -> Fallible<Contact> {
        let given = env::var(TOKEN_VARIABLE)
            .ok()
            .filter(|token| !token.trim().is_empty());
        let found = match &self.url {
            Some(url) => Contact::without_token(url.clone()),
            None => self.find_here()?,
        };
        Ok(match given {
            Some(token) => Contact {
                token: Ok(Secret::new(&token)),
                reads_openly: false,
                ..found
            },
            None => found,
        })
    }

    fn find_here(&self) -> Fallible<Contact> {
        let (config, state_dir) = (self.config.config.as_deref(), self.state_dir.clone());
        if config.is_some() || state_dir.is_some() {
            return Contact::of(config, state_dir);
        }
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
            token: Err(format!("set {TOKEN_VARIABLE}")),
            reads_openly: false,
        }
    }

    fn of(config: Option<&Path>, state_dir: Option<PathBuf>) -> Fallible<Self> {
        let site = Site::load(&Origin::new(
            config,
            Flags {
                state_dir,
                ..Flags::default()
            },
        ))
        .map_err(|mistakes| {
            format!(
                "{mistakes}\nuntil that is mended, name the daemon with --state-dir alone, or --url"
            )
        })?;
        let folder = site.state_dir.display();
        let configured = site.http.filter(|address| address.port() != 0);
        let address = match contact::read_address(&site.state_dir) {
            Ok(address) => address,
            // A full disk can have kept the daemon from saving it.
            Err(error) if error.kind() == ErrorKind::NotFound => configured,
            Err(_) => Some(configured.unwrap_or(DEFAULT_HTTP)),
        };
        let address = address.map(contact::reachable).ok_or_else(|| {
            format!(
                "no daemon is running with the state folder {folder}; start one with \
                 `trapline run`, or name yours with --config, --state-dir or --url"
            )
        })?;
        let generated = || {
            contact::read_token(&site.state_dir).map_err(|error| {
                format!(
                    "cannot read the one in {folder} ({error}); \
                     run this as the daemon's user, or set {TOKEN_VARIABLE}"
                )
            })
        };
        let token = config.and_then(configured_token).unwrap_or_else(generated);
        Ok(Self {
            url: url_of(address)?,
            token,
            reads_openly: address.ip().is_loopback(),
        })
    }
}

/// None if the config has no `token`.
fn configured_token(config: &Path) -> Option<Result<Secret, String>> {
    let document = Document::read(config).ok()?;
    let mut root = document.root()?;
    let mut http = root.section("http");
    let token = http.node("token")?.parse();
    Some(token.ok_or_else(|| {
        let cause = document
            .take_diagnostics()
            .pop()
            .map(|mistake| mistake.problem.cause);
        format!(
            "{}; mend that, or set {TOKEN_VARIABLE}",
            cause.unwrap_or_default()
        )
    }))
}

fn url_of(address: SocketAddr) -> Result<Url, url::ParseError> {
    format!("http://{address}").parse()
}

/// Takes `host:port` too, and the console's address as a browser shows it.
fn parse_url(text: &str) -> Result<Url, String> {
    let text = if text.contains("://") {
        text.into()
    } else {
        format!("http://{text}")
    };
    let mut url = Url::parse(&text).map_err(|error| error.to_string())?;
    if !matches!(url.scheme(), "http" | "https")
        || !url.username().is_empty()
        || url.password().is_some()
    {
        return Err("it must be an http or https URL, with no user or password".into());
    }
    url.set_fragment(None);
    url.set_query(None);
    Ok(url)
}
