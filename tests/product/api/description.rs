//! The OpenAPI description and the daemon agree.

use std::{collections::BTreeSet, sync::LazyLock};

use serde_json::Value;

use super::{Api, start};
use crate::support::fetch;

static DESCRIPTION: LazyLock<Value> =
    LazyLock::new(|| serde_json::from_str(include_str!("../../../src/http/openapi.json")).unwrap());

fn resolved(part: &Value) -> &Value {
    match part["$ref"].as_str() {
        Some(link) => DESCRIPTION
            .pointer(&link[1..])
            .unwrap_or_else(|| panic!("no {link}")),
        None => part,
    }
}

fn each(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

/// The body as JSON, given that it is what the description says for this request and status.
pub fn checked(method: &str, path: &str, status: u16, body: &str) -> Value {
    let steps: Vec<_> = path.split('?').next().unwrap().split('/').collect();
    let fits = |template: &str| {
        template.split('/').count() == steps.len()
            && template
                .split('/')
                .zip(&steps)
                .all(|(wanted, step)| wanted.starts_with('{') || wanted == *step)
    };
    let (_, operations) = DESCRIPTION["paths"]
        .as_object()
        .unwrap()
        .iter()
        .find(|(path, _)| fits(path))
        .unwrap();
    let key = if status < 400 {
        status.to_string()
    } else {
        "default".into()
    };
    let reply = resolved(&operations[method.to_lowercase()]["responses"][key]);
    assert!(
        reply.is_object(),
        "{method} {path} is not said to answer {status}"
    );
    let Some(schema) = reply.pointer("/content/application~1json/schema") else {
        assert_eq!(body, "");
        return Value::Null;
    };
    let value = serde_json::from_str(body).unwrap_or_else(|error| panic!("{error}: {body}"));
    check(schema, &value).unwrap_or_else(|fault| panic!("{method} {path}: {fault} in {body}"));
    value
}

/// Stricter than JSON Schema: a field that is not described is a fault.
fn check(schema: &Value, value: &Value) -> Result<(), String> {
    let schema = resolved(schema);
    if schema["anyOf"].is_array() {
        return each(&schema["anyOf"])
            .map(|one| check(one, value))
            .reduce(Result::or)
            .unwrap();
    }
    let parts: Vec<_> = each(&schema["allOf"])
        .map(resolved)
        .chain([schema])
        .collect();
    let kinds: &[&str] = match value {
        Value::Null => &["null"],
        Value::Bool(_) => &["boolean"],
        Value::Number(number) if number.is_f64() => &["number"],
        Value::Number(_) => &["number", "integer"],
        Value::String(_) => &["string"],
        Value::Array(_) => &["array"],
        Value::Object(_) => &["object"],
    };
    let kind = &parts[0]["type"];
    if !each(kind)
        .chain([kind])
        .any(|kind| kinds.iter().any(|actual| kind == actual))
        || schema["enum"]
            .as_array()
            .is_some_and(|words| !words.contains(value))
    {
        return Err(format!("{value} does not fit {schema}"));
    }
    each(value).try_for_each(|item| check(&schema["items"], item))?;
    let Some(fields) = value
        .as_object()
        .filter(|_| parts[0]["properties"].is_object())
    else {
        return Ok(());
    };
    let mut required = parts.iter().flat_map(|part| each(&part["required"]));
    if let Some(missing) = required.find(|name| !fields.contains_key(name.as_str().unwrap())) {
        return Err(format!("{missing} is missing"));
    }
    fields.iter().try_for_each(|(name, field)| {
        let described = parts.iter().find_map(|part| part["properties"].get(name));
        check(
            described.ok_or(format!("`{name}` is not described"))?,
            field,
        )
    })
}

/// Each method and path, with made-up values in the path.
pub fn operations() -> Vec<(String, String, &'static Value)> {
    let paths = DESCRIPTION["paths"].as_object().unwrap();
    let operations = paths.iter().flat_map(|(path, methods)| {
        let path = path
            .replace("{id}", "0000000000000001")
            .replace("{name}", "nobody");
        let methods = methods.as_object().unwrap().iter();
        methods.map(move |(method, operation)| (method.to_uppercase(), path.clone(), operation))
    });
    operations.collect()
}

#[test]
fn it_has_just_the_routes_that_the_source_and_the_manual_have() {
    let routes = include_str!("../../../src/http/api/mod.rs")
        .split(".route(")
        .skip(1);
    let routes = routes.map(|rest| format!("/api/v1{}", rest.split('"').nth(1).unwrap()));
    let routes: BTreeSet<_> = routes
        .chain(["/healthz".into(), "/metrics".into()])
        .collect();
    assert_eq!(
        routes,
        DESCRIPTION["paths"]
            .as_object()
            .unwrap()
            .keys()
            .cloned()
            .collect()
    );
    for route in routes {
        let row = format!(" {}`", route.trim_start_matches("/api/v1/"));
        assert!(
            include_str!("../../../docs/api.md").contains(&row),
            "{route}"
        );
    }
}

#[test]
fn the_daemon_serves_it_and_takes_just_its_methods_and_parameters() {
    let daemon = start("");
    assert_eq!(daemon.read("openapi.json"), *DESCRIPTION);
    let operations = operations();
    let token = format!("Bearer {}", daemon.token());
    let ask = |method: &str, path: &str| {
        fetch(daemon.http, method, path, &[("Authorization", &token)], "")
    };
    for (method, path, operation) in &operations {
        let parameters = each(&operation["parameters"])
            .map(resolved)
            .filter(|one| one["in"] == "query");
        let query: Vec<_> = parameters
            .map(|one| format!("{}=", one["name"].as_str().unwrap()))
            .collect();
        let reply = ask(method, &format!("{path}?{}", query.join("&")));
        let expected = match &operation["requestBody"] {
            _ if path.contains("0001") || path.contains("nobody") => 404,
            Value::Null => 200,
            _ => 400,
        };
        assert_eq!(reply.status, expected, "{method} {path}: {}", reply.body);
        assert!(
            !reply.body.starts_with(r#"{"error":"no such route"#),
            "{method} {path}"
        );

        // The error for an unknown parameter lists the known ones.
        if !query.is_empty() {
            let reply = ask(method, &format!("{path}?zzzzzzzzzzzz=1"));
            let known = reply.body.split_once("use one of: ").unwrap().1;
            assert_eq!(known.split(", ").count(), query.len(), "{path}: {known}");
        }
        for other in ["GET", "POST", "PUT", "DELETE"] {
            if !operations
                .iter()
                .any(|(method, known, _)| method == other && known == path)
            {
                assert_eq!(ask(other, path).status, 405, "{other} {path}");
            }
        }
    }
    assert_eq!(ask("GET", "/api/v1/nothing").status, 404);
}
