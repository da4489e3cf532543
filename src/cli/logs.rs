//! Sets up logging to standard error.

use std::{env, io};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::{Layer, filter::Targets, layer::SubscriberExt, util::SubscriberInitExt};

use crate::sinks::takes_colour;

pub fn init() {
    let level = ["TRAPLINE_LOG", "RUST_LOG"]
        .iter()
        .find_map(|name| env::var(name).ok()?.parse().ok());

    // Only our own lines: other crates log URLs and mail dialogues, which hold secrets.
    let filter = Targets::new().with_target("trapline", level.unwrap_or(LevelFilter::INFO));
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_target(false)
        .log_internal_errors(false)
        .with_ansi(takes_colour(&io::stderr()));

    // The journal adds a time of its own.
    let lines = match env::var_os("JOURNAL_STREAM") {
        Some(_) => lines.without_time().boxed(),
        None => lines.boxed(),
    };

    // It fails only if a program that embeds us has set up logs already.
    let _ = tracing_subscriber::registry()
        .with(lines.with_filter(filter))
        .try_init();
}
