//! The console: static pages, embedded as they are written. They hold no data, and get all of it
//! from the API.

use axum::{
    Router,
    http::header::CONTENT_TYPE,
    routing::{MethodRouter, get},
};

const PAGE: &str = include_str!("static/index.html");

macro_rules! embed {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("static/", $name)))),*]
    };
}

/// What the page loads, by name under `console/`.
const FILES: &[(&str, &str)] = embed![
    "actions.js",
    "api.js",
    "base.css",
    "chart.js",
    "dialog.js",
    "dom.js",
    "feed.js",
    "format.js",
    "icon.svg",
    "icons.js",
    "live.js",
    "main.js",
    "parts.css",
    "parts.js",
    "shell.js",
    "silence-form.js",
    "token.js",
    "trail.js",
    "views.css",
    "views/alert.js",
    "views/alerts.js",
    "views/event.js",
    "views/events.js",
    "views/senders.js",
    "views/silences.js",
    "views/targets.js",
];

pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let mut routes = Router::new().route("/", file("index.html", PAGE));
    for (name, body) in FILES {
        routes = routes.route(&format!("/console/{name}"), file(name, body));
    }
    routes
}

fn file<S: Clone + Send + Sync + 'static>(name: &str, body: &'static str) -> MethodRouter<S> {
    get(([(CONTENT_TYPE, media_type(name))], body))
}

fn media_type(name: &str) -> &'static str {
    match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "application/octet-stream",
    }
}
