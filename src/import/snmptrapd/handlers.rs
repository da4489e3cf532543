//! Converts `traphandle` and `forward` lines to targets.
//!
//! The two share one table in snmptrapd. A trap goes to the lines with the longest OID that matches
//! it, and to the `default` lines only if there is none.

use std::net::SocketAddr;

use super::{
    access::{Admitted, Permission},
    incomplete, transport,
};
use crate::{
    import::{Line, Notes, advice, comment, list, quoted, resolve, take_word, words},
    listen::{Endpoint, Transport},
    mib::Catalog,
    model::{Oid, clip},
    sinks::{Address, OutputOptions},
    source::Problem,
};

#[derive(Default)]
pub struct Handlers<'s> {
    all: Vec<Handler<'s>>,
    /// The traps of every line, even one that is left out. They never reached a wider line.
    claimed: Vec<TrapSelector>,
    numeric_oids: bool,
    /// The letters for `output_options`.
    output_options: String,
}

struct Handler<'s> {
    line: Line<'s>,
    traps: TrapSelector,
    action: HandlerAction,
}

enum HandlerAction {
    Run(Vec<String>),
    Forward(Address),
}

/// The traps that a line is for. `default` is the subtree of the empty OID.
#[derive(Clone, PartialEq)]
struct TrapSelector {
    oid: Oid,
    is_subtree: bool,
    name: Option<String>,
}

impl<'s> Handlers<'s> {
    pub fn traphandle(
        &mut self,
        line: Line<'s>,
        mut rest: &str,
        catalog: &Catalog,
    ) -> Result<(), Problem> {
        let traps = self.claim(&mut rest, catalog)?;
        if rest.is_empty() || rest.starts_with('#') || rest.contains('\0') {
            return Err(incomplete("traphandle"));
        }

        // snmptrapd gave the line to a shell. No text from a device is ever part of it.
        let words = if needs_shell(rest) {
            vec!["/bin/sh", "-c", rest]
        } else {
            rest.split_whitespace().collect()
        };
        let action = HandlerAction::Run(words.into_iter().map(String::from).collect());
        self.all.push(Handler {
            line,
            traps,
            action,
        });
        Ok(())
    }

    pub fn forward(
        &mut self,
        line: Line<'s>,
        mut rest: &str,
        catalog: &Catalog,
    ) -> Result<(), Problem> {
        let traps = self.claim(&mut rest, catalog)?;
        let destination = take_word(&mut rest).ok_or_else(|| incomplete("forward"))?;
        let action = HandlerAction::Forward(transport::destination(&destination)?);
        self.all.push(Handler {
            line,
            traps,
            action,
        });

        if take_word(&mut rest).is_some() {
            return Err(advice(
                "only the first destination of a `forward` is carried over",
                "give each its own line, and a `community` or `user` to its target",
            ));
        }
        Ok(())
    }

    pub fn output_option(&mut self, rest: &str) -> Result<(), Problem> {
        let mut lost = String::new();
        for word in words(rest) {
            for letter in word.trim_start_matches("-O").chars() {
                match letter {
                    // Handlers get quick printing and numeric indexes in any case.
                    'q' | 'b' => {}
                    // These three choose the form of OIDs, and the last one given counts.
                    'n' | 's' | 'S' => {
                        self.numeric_oids = letter == 'n';
                        self.output_options.retain(|earlier| earlier != 's');
                        self.output_options.extend((letter == 's').then_some('s'));
                    }
                    _ if self.output_options.contains(letter) => {}
                    _ if OutputOptions::LETTERS.contains(letter) => {
                        self.output_options.push(letter)
                    }
                    _ => lost.push(letter),
                }
            }
        }

        if lost.is_empty() {
            return Ok(());
        }
        Err(advice(
            format!(
                "of these output options, `{}` is not carried over",
                clip(&lost, 20)
            ),
            "have the handlers read the default form",
        ))
    }

    /// Takes the words that say which traps a line is for.
    fn claim(&mut self, rest: &mut &str, catalog: &Catalog) -> Result<TrapSelector, Problem> {
        let mut word = take_word(rest).unwrap_or_default();
        let has_format = word == "-F";
        if has_format {
            let _format = take_word(rest);
            word = take_word(rest).unwrap_or_default();
        }

        // The traps are claimed before the line can be refused, so that no wider line gains them.
        let traps = TrapSelector::read(&word, catalog)?;
        self.claimed.push(traps.clone());
        if has_format {
            let hint = "left out: have the program read the default format, or JSON";
            return Err(advice("a handler cannot have a format of its own", hint));
        }
        Ok(traps)
    }

    pub fn write(
        &self,
        admitted: &Admitted,
        listen: &[Endpoint],
        out: &mut String,
        notes: &mut Notes,
    ) {
        let mut handlers = 0;
        let mut forwards = 0;
        for handler in &self.all {
            let line = handler.line;
            let keys = match &handler.action {
                HandlerAction::Run(command) => Some(self.exec_keys(command)),
                HandlerAction::Forward(to) => notes.check(line, snmp_keys(to, listen)),
            };
            let senders = notes.check(line, sender_keys(admitted, handler.action.permission()));
            let (Some(keys), Some(senders)) = (keys, senders) else {
                continue;
            };

            let name = match handler.action {
                HandlerAction::Run(_) => {
                    handlers += 1;
                    format!("traphandle-{handlers}")
                }
                HandlerAction::Forward(_) => {
                    if admitted.has_user_with(Permission::Net) {
                        notes.add(line, users_not_forwarded());
                    }
                    forwards += 1;
                    format!("forward-{forwards}")
                }
            };

            *out += "\n";
            *out += &comment(match &handler.traps.name {
                Some(trap) => format!("{line}: {}", clip(trap, 80)),
                None => line.to_string(),
            });
            *out += &format!("[[target]]\nname = \"{name}\"\n{keys}feed = \"events\"\n");
            *out += &self.when(&handler.traps);
            *out += &senders;
        }
    }

    fn exec_keys(&self, command: &[String]) -> String {
        let mut keys = format!(
            "type = \"exec\"\ncommand = {}\nformat = \"traphandle\"\n",
            list(command)
        );

        if !self.output_options.is_empty() {
            keys += &format!("output_options = {}\n", quoted(&self.output_options));
        }

        // SNMPTT's manual has snmptrapd run with -On.
        if self.numeric_oids || command.iter().any(|word| word.contains("snmptt")) {
            keys += "oids = \"numeric\"\n# If snmptrapd had MIBs loaded: values = \"symbolic\"\n";
        } else {
            keys += "# If snmptrapd ran with -On: oids = \"numeric\"\n";
        }
        keys
    }

    /// The `when` for these traps, without those that a narrower line has claimed.
    fn when(&self, traps: &TrapSelector) -> String {
        let mut narrower: Vec<_> = self
            .claimed
            .iter()
            .filter(|other| traps.contains(other))
            .map(TrapSelector::selector)
            .collect();
        narrower.sort();
        narrower.dedup();

        let own = quoted(traps.selector());
        let others = list(&narrower);
        match (traps.oid.is_empty(), narrower.is_empty()) {
            (true, true) => String::new(),
            (true, false) => format!("when = {{ trap = {{ not = {others} }} }}\n"),
            (false, true) => format!("when = {{ trap = {own} }}\n"),
            (false, false) => format!("when = {{ trap = {{ is = {own}, not = {others} }} }}\n"),
        }
    }
}

impl HandlerAction {
    /// What a sender needs in order to trigger this.
    fn permission(&self) -> Permission {
        match self {
            Self::Run(_) => Permission::Execute,
            Self::Forward(_) => Permission::Net,
        }
    }
}

impl TrapSelector {
    fn read(word: &str, catalog: &Catalog) -> Result<Self, Problem> {
        if word.eq_ignore_ascii_case("default") {
            return Ok(Self {
                oid: Oid::default(),
                is_subtree: true,
                name: None,
            });
        }

        let root = word.trim_end_matches('*').trim_end_matches('.');
        Ok(Self {
            oid: resolve(root, catalog)?,
            is_subtree: word.ends_with('*'),
            name: root.contains(char::is_alphabetic).then(|| word.into()),
        })
    }

    /// Whether `other` lies strictly within this subtree.
    fn contains(&self, other: &Self) -> bool {
        self.is_subtree && other.oid.len() > self.oid.len() && other.oid.starts_with(&self.oid)
    }

    fn selector(&self) -> String {
        format!("{}{}", self.oid, if self.is_subtree { ".*" } else { "" })
    }
}

/// Whether a command means more than its words: it has shell syntax, an assignment or `exec`.
fn needs_shell(command: &str) -> bool {
    let is_plain = |c: char| c.is_alphanumeric() || c.is_whitespace() || "/._-=:,@%+".contains(c);
    let program = command.split_whitespace().next().unwrap_or_default();
    !command.chars().all(is_plain) || program.contains('=') || program == "exec"
}

fn sender_keys(admitted: &Admitted, permission: Permission) -> Result<String, Problem> {
    admitted.keys_for(permission).ok_or_else(|| {
        advice(
            format!("no sender that was carried over has `{permission}`, which this needs"),
            format!("left out: add `{permission}` to an `authCommunity` or `authUser`"),
        )
    })
}

fn users_not_forwarded() -> Problem {
    advice(
        "SNMPv3 traps have no community to pass on, and will not be forwarded",
        "give the target a `user` with its passwords, or a `community`",
    )
}

/// Whether a datagram sent to `to` would arrive at the endpoint `own`.
fn arrives_at(to: SocketAddr, own: &Endpoint) -> bool {
    let by_wildcard = own.address.ip().is_unspecified()
        && to.ip().is_loopback()
        && own.address.port() == to.port();
    own.transport == Transport::Udp && (own.address == to || by_wildcard)
}

fn snmp_keys(to: &Address, listen: &[Endpoint]) -> Result<String, Problem> {
    if let Some(to) = to.literal()
        && listen.iter().any(|own| arrives_at(to, own))
    {
        return Err(advice(
            "this forwards to the receiver itself",
            "left out: give another address",
        ));
    }
    Ok(format!("type = \"snmp\"\naddress = {}\n", quoted(to)))
}
