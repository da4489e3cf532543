//! Converts snmptrapd.conf to a Trapline config.

mod access;
mod handlers;
mod transport;
mod user;

use self::{access::Authorization, handlers::Handlers, user::CreatedUser};
use super::{Imported, InputFile, Line, Notes, advice, lines, list, take_word, words};
use crate::{listen::Endpoint, mib::Catalog, model::TRAP_PORT, source::Problem};

const HEADER: &str = "\
# Made by `trapline import snmptrapd`. It holds secrets, so let only Trapline read it.

# For your own MIBs and rules, such as those of `trapline import snmptt`:
# mib_dirs = [\"mibs\"]
# rule_dirs = [\"rules.d\"]
";

const LOG_TARGET: &str = "
# snmptrapd's log. Under systemd it goes to the journal; `trapline events` has it in any case.
[[target]]
name = \"log\"
type = \"stdout\"
format = \"text\"
feed = \"events\"
";

/// Directives with no equivalent, and what to do instead.
const ADVICE: &[(&[&str], &str)] = &[
    (
        &["doNotFork", "pidFile"],
        "Trapline stays in the foreground, so let systemd run it",
    ),
    (
        &["doNotRetainNotificationLogs"],
        "there is no NOTIFICATION-LOG-MIB, so nothing is needed",
    ),
    (
        &[
            "authGroup",
            "authAccess",
            "setAccess",
            "group",
            "view",
            "com2sec",
            "com2sec6",
        ],
        "add an [[snmp.community]] or an [[snmp.user]] for each member, with `sources`",
    ),
    (
        &["format", "format1", "format2"],
        "handlers get the default format; for the log, word traps with a rule's `summary`",
    ),
    (
        &["logOption"],
        "add a [[target]] of type `file` or `syslog`",
    ),
    (
        &["ignoreAuthFailure"],
        "add a rule with action = \"drop\" for authenticationFailure",
    ),
    (
        &["perl"],
        "there is no embedded Perl: run the script's traphandle form as an `exec` target",
    ),
    (
        &["sqlMaxQueue", "sqlSaveInterval"],
        "insert rows from an `exec` or `webhook` target",
    ),
    (
        &["addForwarderInfo"],
        "forwarded traps always name their origin, so nothing is needed",
    ),
    (
        &["mibs", "mibdirs", "mibfile"],
        "list the folders of your MIBs in `mib_dirs`",
    ),
    (
        &["includeFile", "includeDir", "includeSearch"],
        "name those files on the command line too",
    ),
    (
        &[
            "engineID",
            "engineIDType",
            "exactEngineID",
            "oldEngineID",
            "engineBoots",
        ],
        "Trapline makes its own engine ID: give devices that send v3 informs the one in `trapline status`",
    ),
];

/// What the lines read so far have said.
struct TrapdConf<'s> {
    catalog: &'s Catalog,
    access: Authorization<'s>,
    handlers: Handlers<'s>,
    /// None until an `snmpTrapdAddr`.
    listen: Option<Vec<Endpoint>>,
    logs: bool,
    known_lines: usize,
    notes: Notes,
}

pub fn snmptrapd(sources: &[InputFile], catalog: &Catalog) -> Imported {
    let mut conf = TrapdConf {
        catalog,
        access: Authorization::default(),
        handlers: Handlers::default(),
        listen: None,
        logs: true,
        known_lines: 0,
        notes: Notes::default(),
    };

    for line in lines(sources) {
        if let Err(problem) = conf.read(line) {
            conf.notes.add(line, problem);
        }
    }
    conf.write()
}

impl<'s> TrapdConf<'s> {
    fn read(&mut self, line: Line<'s>) -> Result<(), Problem> {
        let mut rest = line.text;
        let mut words_before = std::iter::from_fn(|| take_word(&mut rest));
        // A word such as `[snmp]` only says which program the directive after it is for.
        let Some(directive) = words_before.find(|word| !word.starts_with('[')) else {
            return Ok(());
        };

        // A known directive counts even if its arguments are wrong.
        self.known_lines += 1;
        match directive.to_lowercase().as_str() {
            "authcommunity" => self.access.auth_community(line, &words(rest))?,
            "authuser" => self.access.auth_user(line, &words(rest))?,
            "createuser" => self
                .access
                .users
                .push(CreatedUser::read(line, &words(rest))?),
            "usmuser" => self
                .access
                .users
                .push(CreatedUser::read_saved(line, &words(rest))?),
            "disableauthorization" => self.access.open = yes(rest)?.then_some(line),
            "donotlogtraps" => self.logs = !yes(rest)?,
            "snmptrapdaddr" => self.listen_on(line, rest),
            "traphandle" => self.handlers.traphandle(line, rest, self.catalog)?,
            "forward" => self.handlers.forward(line, rest, self.catalog)?,
            "outputoption" => self.handlers.output_option(rest)?,
            "printnumericoids" => self.output_switch("n", rest)?,
            "printnumericenums" => self.output_switch("e", rest)?,
            "numerictimeticks" => self.output_switch("t", rest)?,
            "dontprintunits" => self.output_switch("U", rest)?,
            _ => {
                self.known_lines -= 1;
                return Err(no_equivalent(&directive));
            }
        }
        Ok(())
    }

    /// A directive of snmp.conf that stands for a letter of `outputOption`.
    fn output_switch(&mut self, letter: &str, rest: &str) -> Result<(), Problem> {
        if yes(rest)? {
            self.handlers.output_option(letter)?;
        }
        Ok(())
    }

    fn listen_on(&mut self, line: Line, addresses: &str) {
        let listen = self.listen.get_or_insert_default();
        for word in words(&addresses.replace(',', " ")) {
            if let Some(endpoint) = self.notes.check(line, transport::listener(&word))
                && !listen.contains(&endpoint)
            {
                listen.push(endpoint);
            }
        }
    }

    fn write(mut self) -> Imported {
        let (why, listen) = match self.listen {
            None => (
                "# snmptrapd's default. Add any addresses that its command line had.\n",
                vec![Endpoint::udp([0; 4], TRAP_PORT)],
            ),
            Some(none) if none.is_empty() => (
                "# No `snmpTrapdAddr` could be carried over, so this takes traps from this host only.\n",
                vec![Endpoint::udp([127, 0, 0, 1], TRAP_PORT)],
            ),
            Some(listen) => ("", listen),
        };

        let mut text = format!("{HEADER}\n[snmp]\n{why}listen = {}\n", list(&listen));
        text += "# Senders that pass on other devices' traps, and are believed about the origin:\n";
        text += "# relays = [\"192.0.2.9\"]\n";

        let admitted = self.access.write(&mut text, &mut self.notes);
        if self.logs && admitted.may_log() {
            text += LOG_TARGET;
        }
        self.handlers
            .write(&admitted, &listen, &mut text, &mut self.notes);
        self.notes.finish(text, self.known_lines)
    }
}

fn yes(mut rest: &str) -> Result<bool, Problem> {
    let word = take_word(&mut rest).unwrap_or_default();
    match word.to_lowercase().as_str() {
        "yes" | "true" | "1" => Ok(true),
        "no" | "false" | "0" => Ok(false),
        _ => Err(advice(
            "the value is neither yes nor no",
            "left out: correct it",
        )),
    }
}

/// An unknown word is not quoted: it may be a password, wrapped onto a line of its own.
fn no_equivalent(directive: &str) -> Problem {
    for (names, hint) in ADVICE {
        for name in *names {
            if name.eq_ignore_ascii_case(directive) {
                return advice(format!("`{name}` is not carried over"), *hint);
            }
        }
    }
    advice(
        "this directive is unknown",
        "left out: correct it, or do without it",
    )
}

/// Refuses a secret whose characters were guessed. A wrong guess would change the bytes that the
/// device has to match.
fn check_charset(line: Line, secret: &str) -> Result<(), Problem> {
    if line.source.is_unicode || secret.is_ascii() {
        return Ok(());
    }
    Err(advice(
        "a name or password is not UTF-8",
        "left out: change it to ASCII, on the device too",
    ))
}

fn incomplete(directive: &str) -> Problem {
    advice(
        format!("`{directive}` has too few or too many words"),
        "left out: correct it",
    )
}
