//! A webhook's `body`: a template whose values are escaped for the body's content type.

use minijinja::{
    AutoEscape, Environment, HtmlEscape, UndefinedBehavior,
    value::{Serde, ValueKind},
};
use serde::{Serialize, de::IgnoredAny};
use serde_json::{Value, json};

use super::samples;
use crate::{
    model::{Event, Keyword, Status},
    source::Problem,
};

const NAME: &str = "body";
/// Enough for a loop over the thousands of varbinds that fit a datagram, and spent in milliseconds.
const FUEL: u64 = 500_000;

#[derive(Clone, Copy, PartialEq)]
enum Syntax {
    Json,
    Form,
    Markup,
    Plain,
}

impl Syntax {
    fn of(content_type: &str) -> Self {
        let content_type = content_type.to_lowercase();
        let known = [
            ("json", Self::Json),
            ("urlencoded", Self::Form),
            ("xml", Self::Markup),
            ("html", Self::Markup),
        ];
        let found = known
            .into_iter()
            .find(|(word, _)| content_type.contains(word));
        found.map_or(Self::Plain, |(_, syntax)| syntax)
    }

    fn escape(self, text: &str) -> String {
        match self {
            Self::Json => {
                // The template has its own quotes, which may hold more than this value.
                let quoted = Value::from(text).to_string();
                quoted[1..quoted.len() - 1].into()
            }
            Self::Form => url::form_urlencoded::byte_serialize(text.as_bytes()).collect(),
            Self::Markup => HtmlEscape(&crate::model::one_line(text)).to_string(),
            Self::Plain => crate::model::one_line(text).into(),
        }
    }
}

pub struct Template {
    environment: Environment<'static>,
    syntax: Syntax,
}

impl Template {
    /// Compiles the template, and tries it on a message of each status.
    pub fn new(source: &str, content_type: &str) -> Result<Self, Problem> {
        let syntax = Syntax::of(content_type);
        let mut environment = Environment::new();
        environment.set_fuel(Some(FUEL));
        environment.set_undefined_behavior(UndefinedBehavior::Chainable);
        // With escaping on, what a macro gives is marked safe and so is not escaped twice.
        environment.set_auto_escape_callback(|_| AutoEscape::Json);
        environment.set_formatter(move |out, _, value| {
            let text = match value.kind() {
                ValueKind::Undefined | ValueKind::None => String::new(),
                ValueKind::Bool => value.is_true().to_string(),
                ValueKind::String if value.is_safe() && syntax == Syntax::Json => value.to_string(),
                _ => syntax.escape(&value.to_string()),
            };
            Ok(out.write_str(&text)?)
        });
        environment
            .add_template_owned(NAME, source.to_owned())
            .map_err(|error| Problem::new(format!("`body` is not a template: {error}")))?;
        let template = Self {
            environment,
            syntax,
        };
        template.check_names()?;
        for status in Status::ALL {
            template
                .render(&samples::message(*status))
                .map_err(|problem| Problem {
                    cause: format!("{} for a {status} message", problem.cause),
                    ..problem
                })?;
        }
        Ok(template)
    }

    pub fn render(&self, message: &impl Serialize) -> Result<String, Problem> {
        let template = self.environment.get_template(NAME);
        let body = template
            .and_then(|template| template.render(Serde(message)))
            .map_err(|error| Problem::new(format!("`body` fails ({error})")))?;
        if self.syntax == Syntax::Json
            && let Err(error) = serde_json::from_str::<IgnoredAny>(&body)
        {
            return Err(
                Problem::new(format!("`body` does not give JSON ({error})")).hint(
                    "write \"{{ text }}\" in quotes or {{ value | tojson }} without, \
                 or set a Content-Type in `headers`",
                ),
            );
        }
        Ok(body)
    }

    /// An event goes by the names that it has within a message, so one template suits both feeds.
    pub fn render_event(&self, event: &Event) -> Result<String, Problem> {
        let verdict = event.verdict();
        self.render(&json!({
            "id": event.id,
            "time": event.time,
            "severity": verdict.severity,
            "summary": verdict.summary,
            "event": event,
        }))
    }

    /// A mistyped name would otherwise print as nothing.
    fn check_names(&self) -> Result<(), Problem> {
        const OPEN_ENDED: [&str; 3] = ["labels", "by_severity", "by_status"];
        let mut fields = json!(samples::message(Status::Firing));
        fields["digest"] = json!(samples::message(Status::Digest).digest);
        for (name, _) in self.environment.globals() {
            fields[name] = Value::Null;
        }
        let templates = self.environment.templates();
        let mut paths: Vec<_> = templates
            .flat_map(|(_, template)| template.undeclared_variables(true))
            .collect();
        paths.sort();
        for path in paths {
            let mut within = &fields;
            for name in path
                .split('.')
                .take_while(|name| !OPEN_ENDED.contains(name))
            {
                let Some(known) = within.as_object() else {
                    break;
                };
                within = known.get(name).ok_or_else(|| {
                    Problem::unknown("name in `body`:", name, known.keys().map(String::as_str))
                })?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOSTILE: &str = "a\", \"admin\": true, \"b\": \"\\ <&>\n";

    fn render(source: &str, content_type: &str) -> String {
        let mut message = samples::message(Status::Firing);
        message.summary = HOSTILE.into();
        Template::new(source, content_type)
            .unwrap()
            .render(&message)
            .unwrap()
    }

    #[test]
    fn device_text_stays_within_its_json_string() {
        let source = r#"{% macro say(text) %}{{ text }}{% endmacro %}
            {"a": "{{ severity | upper }}: {{ summary }}{{ url }}", "b": {{ summary | tojson }},
             "c": {{ alert.count | tojson }}, "d": {{ reminder }}, "e": "{{ say(summary) }}"}"#;
        assert_eq!(
            serde_json::from_str::<Value>(&render(source, "application/json")).unwrap(),
            json!({"a": format!("WARNING: {HOSTILE}"), "b": HOSTILE, "c": 1, "d": false, "e": HOSTILE})
        );
    }

    #[test]
    fn other_content_types_have_their_own_escaping() {
        let form = render("text={{ summary }}", "application/x-www-form-urlencoded");
        let pairs: Vec<_> = url::form_urlencoded::parse(form.as_bytes()).collect();
        assert_eq!(pairs, [("text".into(), HOSTILE.into())]);
        assert!(render("<a>{{ summary }}</a>", "text/XML").ends_with("&lt;&amp;&gt; </a>"));
        assert_eq!(
            render("{{ summary }}", "text/plain"),
            HOSTILE.replace('\n', " ")
        );
    }

    #[test]
    fn mistakes_are_found_at_load() {
        let cases = [
            (r#"{"a": "{{ summary }"}"#, "is not a template"),
            (r#"{"a": "{{ sumary }}"}"#, "did you mean `summary`?"),
            (
                r#"{"a": "{{ event.device_nam }}"}"#,
                "did you mean `device_name`?",
            ),
            (r#"{"a": {{ summary }}}"#, "does not give JSON"),
            (r#"{"a": {{ alert.count }}}"#, "for a digest message"),
            (r#"{"a": "{{ summary | shout }}"}"#, "unknown filter"),
            (
                "{% for a in range(9999) %}{% for b in range(9999) %}{% endfor %}{% endfor %}",
                "fuel",
            ),
        ];
        for (source, expected) in cases {
            let problem = Template::new(source, "application/json")
                .err()
                .unwrap()
                .to_string();
            assert!(problem.contains(expected), "{source}: {problem}");
        }
    }
}
