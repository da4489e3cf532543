//! Finds a password that cuts its URL short.
//!
//! A `/`, `?` or `#` ends a URL's host. So `https://noc:4711/rest@host` is valid: it names port
//! 4711 of the host `noc`, which would be sent the rest of the password.

use std::net::Ipv4Addr;

use super::Problem;

/// How strongly a URL suggests that an `@` after its host ends a password.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CutPassword {
    No,
    Perhaps,
    Surely,
}

impl CutPassword {
    /// For a URL whose path has no use for an `@`.
    pub fn in_server_url(url: &str) -> Self {
        let (_, rest) = split_after_host(url);
        if rest.contains('@') {
            Self::Surely
        } else {
            Self::No
        }
    }

    /// For HTTP, where a path or a query may well hold an `@`.
    pub fn in_web_url(url: &str) -> Self {
        let (authority, rest) = split_after_host(url);
        let Some((before_at, _)) = rest.split_once('@') else {
            return Self::No;
        };

        let host_and_port = authority.rsplit('@').next().unwrap_or(authority);
        let host = host_and_port.split(':').next().unwrap_or_default();
        let is_address = host.starts_with('[') || host.parse::<Ipv4Addr>().is_ok();
        if !authority.contains(':') || is_address || host.eq_ignore_ascii_case("localhost") {
            return Self::No;
        }

        // A user's name seldom has a dot, and a real path seldom has an `@` in its first word.
        let is_like_a_user = !host.contains('.');
        let is_like_a_password = before_at.contains('#') || !before_at[1..].contains(['/', '=']);
        match (is_like_a_user, is_like_a_password) {
            (true, true) => Self::Surely,
            (false, false) => Self::No,
            _ => Self::Perhaps,
        }
    }

    /// The problem quotes nothing of the URL.
    pub fn refuse(self, key: &str) -> Result<(), Problem> {
        match self {
            Self::Surely => Err(Self::problem(key)),
            Self::No | Self::Perhaps => Ok(()),
        }
    }

    pub fn problem(key: &str) -> Problem {
        Problem::new(format!(
            "`{key}` has an @ after its host, as when a password holds a /, ? or #"
        ))
        .hint("in a password write these as %2F, %3F and %23, and write any other @ as %40")
    }
}

/// The user, password, host and port; and the rest, from the character that ends them.
fn split_after_host(url: &str) -> (&str, &str) {
    let url = url.split_once("://").map_or(url, |(_, rest)| rest);
    url.split_at(url.find(['/', '?', '#', '\\']).unwrap_or(url.len()))
}

#[cfg(test)]
mod tests {
    use super::{CutPassword::*, *};

    #[test]
    fn an_at_sign_in_a_real_path_is_told_from_the_end_of_a_password() {
        for (url, expected) in [
            ("https://noc:4711/rest@example.net/hook", Surely),
            ("https://noc:4711?rest@example.net", Surely),
            ("https://noc:47#a/b@example.net", Surely),
            ("https://noc:/rest@example.net", Surely),
            ("https://noc:p@ss/word@example.net", Surely),
            ("https://noc:4711/a/b@example.net", Perhaps),
            ("https://j.doe:4711/rest@example.net", Perhaps),
            ("http://hub:8080/notify?to=noc@example.net", Perhaps),
            ("https://example.net/webhookb2/a@b/c", No),
            ("https://example.net:8443/webhookb2/a@b/c", No),
            ("https://noc:p%2Fw@example.net/rooms/@noc", No),
            ("http://127.0.0.1:8080/a@b", No),
            ("http://[::1]:8080/a@b", No),
            ("", No),
        ] {
            assert_eq!(CutPassword::in_web_url(url), expected, "{url}");
        }
    }
}
