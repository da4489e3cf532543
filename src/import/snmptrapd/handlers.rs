//! `traphandle` and `forward` as targets.
//!
//! The two share one table in snmptrapd. A trap goes to the lines with the longest OID that matches
//! it, and to the `default` lines only if there is none.

use super::{
    access::{Admitted, Right},
    incomplete, transport,
};
use crate::{
    import::{Line, Notes, advice, comment, list, quoted, resolve, take_word},
    listen::{Endpoint, Transport},
    mib::Catalog,
    model::{Oid, clip},
    sinks::Address,
    source::Problem,
};

#[derive(Default)]
pub struct Handlers<'s> {
    all: Vec<Handler<'s>>,
    /// Of every line, carried over or not: none of their traps reached a wider one.
    claimed: Vec<Traps>,
    numeric_oids: bool,
}

struct Handler<'s> {
    line: Line<'s>,
    traps: Traps,
    action: Action,
}

enum Action {
    Run(Vec<String>),
    Forward(Address),
}

/// `default` is the subtree of the empty OID.
#[derive(Clone, PartialEq)]
struct Traps {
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
        let is_plain = rest
            .chars()
            .all(|c| c.is_alphanumeric() || c.is_whitespace() || "/._-=:,@%+".contains(c))
            && !rest
                .split_whitespace()
                .take(1)
                .any(|program| program.contains('=') || program == "exec");
        let words = if is_plain {
            rest.split_whitespace().collect()
        } else {
            vec!["/bin/sh", "-c", rest]
        };
        let action = Action::Run(words.into_iter().map(String::from).collect());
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
        let action = Action::Forward(transport::destination(&destination)?);
        self.all.push(Handler {
            line,
            traps,
            action,
        });
        Ok(())
    }

    pub fn output_option(&mut self, mut rest: &str) -> Result<(), Problem> {
        let letters = take_word(&mut rest).unwrap_or_default();
        self.numeric_oids |= letters.contains('n');
        // Handlers get quick printing and numeric indexes in any case.
        match letters
            .trim_start_matches("-O")
            .chars()
            .all(|letter| "nqb".contains(letter))
        {
            true => Ok(()),
            false => Err(advice(
                "of the output options, only `n` is carried over",
                "choose with `oids` and `values` on each `exec` target",
            )),
        }
    }

    /// Takes the words that say which traps a line is for.
    fn claim(&mut self, rest: &mut &str, catalog: &Catalog) -> Result<Traps, Problem> {
        let mut next = || take_word(rest).unwrap_or_default();
        let first = next();
        let has_format = first == "-F";
        let word = if has_format {
            [next(), next()][1].clone()
        } else {
            first
        };
        let root = word.trim_end_matches('*').trim_end_matches('.');
        let traps = match word.eq_ignore_ascii_case("default") {
            true => Traps {
                oid: Oid::default(),
                is_subtree: true,
                name: None,
            },
            false => Traps {
                oid: resolve(root, catalog)?,
                is_subtree: word.ends_with('*'),
                name: root.contains(char::is_alphabetic).then(|| word.clone()),
            },
        };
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
        let (mut handlers, mut forwards) = (0, 0);
        for Handler {
            line,
            traps,
            action,
        } in &self.all
        {
            let (right, name, count, keys) = match action {
                Action::Run(command) => (
                    Right::Execute,
                    "traphandle",
                    &mut handlers,
                    Ok(self.exec_keys(command)),
                ),
                Action::Forward(to) => {
                    (Right::Net, "forward", &mut forwards, snmp_keys(to, listen))
                }
            };
            let senders = admitted.keys_for(right).ok_or_else(|| {
                let cause =
                    format!("no sender that was carried over has `{right}`, which this needs");
                advice(
                    cause,
                    format!("left out: add `{right}` to an `authCommunity` or `authUser`"),
                )
            });
            let Some((keys, senders)) = notes.check(*line, keys).zip(notes.check(*line, senders))
            else {
                continue;
            };
            if right == Right::Net && admitted.has_user_with(right) {
                notes.add(
                    *line,
                    advice(
                        "SNMPv3 traps have no community to pass on, and will not be forwarded",
                        "give the target a `user` with its passwords, or a `community`",
                    ),
                );
            }
            *count += 1;
            let named = traps
                .name
                .as_ref()
                .map(|name| format!(": {}", clip(name, 80)));
            *out += &format!(
                "\n{}",
                comment(format!("{line}{}", named.unwrap_or_default()))
            );
            *out += &format!("[[target]]\nname = \"{name}-{count}\"\n{keys}feed = \"events\"\n");
            *out += &(self.when(traps) + &senders);
        }
    }

    fn exec_keys(&self, command: &[String]) -> String {
        let mut keys = format!(
            "type = \"exec\"\ncommand = {}\nformat = \"traphandle\"\n",
            list(command)
        );
        // SNMPTT's manual has snmptrapd run with -On.
        keys += match self.numeric_oids || command.iter().any(|word| word.contains("snmptt")) {
            true => "oids = \"numeric\"\n# If snmptrapd had MIBs loaded: values = \"symbolic\"\n",
            false => "# If snmptrapd ran with -On: oids = \"numeric\"\n",
        };
        keys
    }

    fn when(&self, traps: &Traps) -> String {
        let is_within =
            |other: &&Traps| other.oid.len() > traps.oid.len() && other.oid.starts_with(&traps.oid);
        let narrower = self
            .claimed
            .iter()
            .filter(|_| traps.is_subtree)
            .filter(is_within);
        let mut narrower: Vec<_> = narrower.map(Traps::selector).collect();
        narrower.sort();
        narrower.dedup();
        let (own, others) = (quoted(traps.selector()), list(&narrower));
        match (traps.oid.is_empty(), narrower.is_empty()) {
            (true, true) => String::new(),
            (true, false) => format!("when = {{ trap = {{ not = {others} }} }}\n"),
            (false, true) => format!("when = {{ trap = {own} }}\n"),
            (false, false) => format!("when = {{ trap = {{ is = {own}, not = {others} }} }}\n"),
        }
    }
}

impl Traps {
    fn selector(&self) -> String {
        format!("{}{}", self.oid, if self.is_subtree { ".*" } else { "" })
    }
}

fn snmp_keys(to: &Address, listen: &[Endpoint]) -> Result<String, Problem> {
    let is_own = |own: &Endpoint| {
        to.literal().is_some_and(|to| {
            let takes_it = own.address.ip().is_unspecified() && to.ip().is_loopback();
            own.transport == Transport::Udp
                && (own.address == to || own.address.port() == to.port() && takes_it)
        })
    };
    if listen.iter().any(is_own) {
        return Err(advice(
            "this forwards to the receiver itself",
            "left out: give another address",
        ));
    }
    Ok(format!("type = \"snmp\"\naddress = {}\n", quoted(to)))
}
