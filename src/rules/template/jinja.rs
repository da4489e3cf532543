//! Templates with filters, conditions or arithmetic.
//!
//! Each reference such as `ifDescr.index` is renamed to a variable of its own. So an object is a
//! real string that compares and filters as one, and still has attributes.

use std::{collections::HashSet, fmt, ops::Range, sync::Arc};

use minijinja::{
    AutoEscape, Environment, Error, ErrorKind, Value,
    value::{Object, ObjectRepr},
};

use super::{
    MAX_OUTPUT, RenderContext, RenderFailure, Vocabulary,
    scan::{self, Mention, NameRole},
    variable::{Variable, VariableValue},
};
use crate::{infer, rules::gaps::GAP, source::Problem};

/// About a millisecond of work, or a megabyte of text.
const FUEL: u64 = 16_000;

/// The names to suggest for a mistyped one. Jinja's other filters and tests work too.
const FILTERS: [&str; 23] = [
    "abs",
    "capitalize",
    "default",
    "first",
    "float",
    "format",
    "gist",
    "identifiers",
    "int",
    "join",
    "last",
    "length",
    "lower",
    "replace",
    "reverse",
    "round",
    "split",
    "string",
    "title",
    "topic",
    "trim",
    "upper",
    "words",
];
const TESTS: [&str; 8] = [
    "defined",
    "undefined",
    "startingwith",
    "endingwith",
    "number",
    "string",
    "odd",
    "even",
];

#[derive(Debug)]
pub struct Jinja {
    environment: Environment<'static>,
    programs: usize,
}

#[derive(Debug)]
pub struct JinjaProgram {
    name: String,
    variables: Vec<(String, Variable)>,
    /// A name as in `ifIndex > 48`. Jinja gives a wrong result for that, and no error.
    pub text_taken_for_a_number: Option<Box<str>>,
}

/// A value that the trap lacks. Unlike Jinja's undefined, it leaves a gap after filters and `~`.
#[derive(Debug)]
struct Missing;

impl Object for Missing {
    fn repr(self: &Arc<Self>) -> ObjectRepr {
        ObjectRepr::Plain
    }

    fn is_true(self: &Arc<Self>) -> bool {
        false
    }

    fn render(self: &Arc<Self>, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{GAP}")
    }
}

impl Jinja {
    pub fn new() -> Self {
        let mut environment = Environment::new();
        environment.set_fuel(Some(FUEL));
        environment.set_debug(false);
        environment.set_auto_escape_callback(|_| AutoEscape::None);
        environment.remove_global("debug");

        environment.add_filter("words", words);
        environment.add_filter("gist", |text: &Value| boiled_down(text, infer::gist));
        environment.add_filter("identifiers", |text: &Value| {
            boiled_down(text, infer::identifiers)
        });
        environment.add_filter("topic", |label: &Value| boiled_down(label, infer::topic));
        environment.add_filter("default", default);
        environment.add_filter("d", default);
        environment.add_test("defined", |value: &Value| !is_missing(value));
        environment.add_test("undefined", is_missing);

        Self {
            environment,
            programs: 0,
        }
    }

    pub(super) fn compile(
        &mut self,
        source: &str,
        vocabulary: &mut Vocabulary,
    ) -> Result<JinjaProgram, Vec<Problem>> {
        let free = self.free_variables(source).map_err(invalid)?;

        let mut variables = Vec::new();
        let mut spans = Vec::new();
        let mut problems = Vec::new();
        let mut text_taken_for_a_number = None;
        for mention in scan::mentions(source) {
            let name = mention.reference.name;
            if mention.role != NameRole::Value {
                problems.extend(self.unknown_function(&mention));
            } else if name.starts_with('$') || free.contains(name) {
                match vocabulary.variable(mention.reference) {
                    Ok(variable) => {
                        if variable.is_always_text() && mention.meets_a_number(source) {
                            text_taken_for_a_number = Some(source[mention.span.clone()].into());
                        }
                        variables.push((format!("_{}", spans.len()), variable));
                    }
                    Err(problem) => problems.push(problem),
                }
                spans.push(mention.span);
            }
        }
        if !problems.is_empty() {
            return Err(problems);
        }

        let new_names = variables.iter().map(|(name, _)| name.as_str());
        let renamed = replace(source, spans.into_iter().zip(new_names));
        let name = self.programs.to_string();
        self.programs += 1;
        self.environment
            .add_template_owned(name.clone(), renamed)
            .map_err(invalid)?;
        Ok(JinjaProgram {
            name,
            variables,
            text_taken_for_a_number,
        })
    }

    /// The names that the template uses, and that neither it nor Jinja defines.
    fn free_variables(&self, source: &str) -> Result<HashSet<String>, Error> {
        let parsable = replace(source, scan::changes_for_listing(source).into_iter());
        let template = self.environment.template_from_str(&parsable)?;

        let mut free = template.undeclared_variables(false);
        for (name, _) in self.environment.globals() {
            free.remove(name);
        }
        Ok(free)
    }

    pub(super) fn render(&self, program: &JinjaProgram, context: &RenderContext) -> Option<String> {
        let template = self.environment.get_template(&program.name).ok()?;
        let mut lacked_a_value = false;
        let values = program.variables.iter().map(|(name, variable)| {
            let value = variable.value(context);
            lacked_a_value |= value.is_none();
            (name.as_str(), to_jinja(value))
        });

        let failure = match template.render(Value::from_pairs(values)) {
            Ok(text) if text.len() <= MAX_OUTPUT => return Some(text),
            Ok(_) => RenderFailure::runaway(),
            Err(error) => RenderFailure {
                cause: cause(&error),
                lacked_a_value,
            },
        };
        context.failures.add(failure);
        None
    }

    /// Reports an unknown filter or test. Jinja would only find it when its branch is taken.
    fn unknown_function(&self, mention: &Mention) -> Option<Problem> {
        let name = mention.reference.name;
        let mut state = self.environment.empty_state();

        // minijinja cannot list them, so call it and see how it fails.
        let failure = match mention.role {
            NameRole::Test => state.perform_test(name, &[]).err(),
            _ => state.apply_filter(name, &[]).err(),
        };
        match failure?.kind() {
            ErrorKind::UnknownFilter => Some(Problem::unknown("filter", name, FILTERS)),
            ErrorKind::UnknownTest => Some(Problem::unknown("template test", name, TESTS)),
            _ => None,
        }
    }
}

impl JinjaProgram {
    pub fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.variables.iter().map(|(_, variable)| variable)
    }
}

fn to_jinja(value: Option<VariableValue>) -> Value {
    match value {
        Some(VariableValue::Text(text)) => Value::from(&*text),
        Some(VariableValue::Number(number)) => match number.as_i128() {
            Some(whole) => i64::try_from(whole).map_or_else(|_| whole.into(), Value::from),
            None => Value::from(number.as_f64()),
        },
        None => Value::from_object(Missing),
    }
}

fn cause(error: &Error) -> String {
    error
        .detail()
        .map_or_else(|| error.kind().to_string(), String::from)
}

fn invalid(error: Error) -> Vec<Problem> {
    let cause = cause(&error);
    vec![Problem::new(format!("the template is not valid: {cause}"))]
}

fn replace<'a>(source: &str, changes: impl Iterator<Item = (Range<usize>, &'a str)>) -> String {
    let mut changed = String::new();
    let mut copied = 0;
    for (span, with) in changes {
        changed.extend([&source[copied..span.start], with]);
        copied = span.end;
    }
    changed + &source[copied..]
}

fn is_missing(value: &Value) -> bool {
    value.is_undefined()
        || value.downcast_object_ref::<Missing>().is_some()
        || value
            .as_str()
            .is_some_and(|text| text.strip_prefix(GAP) == Some(""))
}

/// Jinja's `default` filter, extended to [`Missing`]. The signature is Jinja's.
fn default(value: Value, other: Option<Value>, if_false: Option<bool>) -> Value {
    let replaced = is_missing(&value) || (if_false == Some(true) && !value.is_true());
    if replaced {
        other.unwrap_or_else(|| "".into())
    } else {
        value
    }
}

/// Spells an enum label as words: `lowerLayerDown` is "lower layer down".
///
/// An acronym keeps its capitals, as in `misconfiguredSQE`.
fn words(label: &Value) -> String {
    let letters: Vec<char> = label.to_string().chars().collect();
    let mut words = String::new();
    for (at, letter) in letters.iter().copied().enumerate() {
        let before = at.checked_sub(1).map(|at| letters[at]);
        let starts_a_word = letters.get(at + 1).is_some_and(char::is_ascii_lowercase);
        if letter.is_ascii_uppercase()
            && before
                .is_some_and(|c| c.is_ascii_lowercase() || starts_a_word && c.is_alphanumeric())
        {
            words.push(' ');
        }
        words.push(match letter {
            '_' => ' ',
            _ if starts_a_word => letter.to_ascii_lowercase(),
            _ => letter,
        });
    }
    words
}

/// What is missing, or has nothing left, is missing.
fn boiled_down(value: &Value, boil: fn(&str) -> String) -> String {
    match boil(&value.to_string()) {
        rest if rest.is_empty() || is_missing(value) => GAP.into(),
        rest => rest,
    }
}
