//! `file` and `stdout`: a line for each message or event.

mod event_json;
mod output;
mod readable;

use std::{
    io,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use tokio::sync::Mutex;

pub use self::readable::takes_colour;
use self::{
    event_json::EventJson,
    output::{Output, Place},
    readable::Readable,
};
use super::{Sending, Sink};
use crate::{
    model::{Delivery, Event, keywords},
    outbox::{Failure, Pace},
    source::Table,
};

/// Spreads the cost of waking a thread so thin that it does not show in a storm.
const BATCH: usize = 4_096;

keywords! {
    enum Format {
        Json = "json",
        Text = "text",
    }
}

struct Lines {
    /// None for JSON.
    readable: Option<Readable>,
    writer: Arc<Mutex<Writer>>,
    must_reopen: AtomicBool,
    /// Where its file is, if it has one.
    folder: Option<PathBuf>,
}

struct Writer {
    output: Output,
    event_json: EventJson,
}

pub fn read_file(table: &mut Table) -> Option<Arc<dyn Sink>> {
    let format = table.optional("format").unwrap_or(Format::Json);
    Some(Lines::sink(Place::File(table.required("path")?), format))
}

pub fn read_stdout(table: &mut Table) -> Option<Arc<dyn Sink>> {
    Some(Lines::sink(
        Place::Stdout,
        table.optional("format").unwrap_or(Format::Json),
    ))
}

impl Lines {
    fn sink(place: Place, format: Format) -> Arc<dyn Sink> {
        let colour = matches!(place, Place::Stdout) && takes_colour(&io::stdout());
        let dated = matches!(place, Place::File(_));
        let folder = if let Place::File(path) = &place {
            path.parent().map(PathBuf::from)
        } else {
            None
        };
        let writer = Writer {
            output: Output::new(place),
            event_json: EventJson::default(),
        };
        Arc::new(Self {
            readable: (format == Format::Text).then_some(Readable { colour, dated }),
            writer: Arc::new(Mutex::new(writer)),
            must_reopen: AtomicBool::new(false),
            folder,
        })
    }

    /// The job keeps the lock even if this future is dropped, so a stuck pipe ties up one thread
    /// however often it is tried.
    async fn write(
        &self,
        job: impl FnOnce(&mut Writer) -> io::Result<()> + Send + 'static,
    ) -> Result<(), Failure> {
        let mut writer = self.writer.clone().lock_owned().await;
        let must_reopen = self.must_reopen.swap(false, Ordering::Relaxed);
        let written = tokio::task::spawn_blocking(move || {
            if must_reopen {
                writer.output.close();
            }
            job(&mut writer).map_err(|error| format!("cannot write to {}: {error}", writer.output))
        });
        let written = written.await.unwrap_or_else(|error| Err(error.to_string()));
        written.map_err(|cause| Failure::Unreachable { cause })
    }
}

impl Sink for Lines {
    fn pace(&self) -> Pace {
        Pace {
            batch: BATCH,
            ..Pace::UNLIMITED
        }
    }

    fn send<'a>(&'a self, deliveries: &'a [Delivery]) -> Sending<'a> {
        let (readable, deliveries) = (self.readable, deliveries.to_vec());
        Box::pin(self.write(move |Writer { output, .. }| {
            output.append(
                &deliveries,
                |Delivery { message, .. }, line| match readable {
                    Some(readable) => readable.message(message, line),
                    None => Ok(serde_json::to_writer(line, message)?),
                },
            )?;
            // The outbox is about to forget these.
            output.sync()
        }))
    }

    fn concern(&self) -> Option<String> {
        let missing = self
            .folder
            .as_ref()
            .filter(|folder| !folder.join(".").is_dir())?;
        Some(format!(
            "there is no folder {}; create it",
            missing.display()
        ))
    }

    fn takes_events(&self) -> bool {
        true
    }

    fn feed<'a>(&'a self, events: &'a [Event]) -> Sending<'a> {
        let (readable, events) = (self.readable, events.to_vec());
        Box::pin(self.write(move |Writer { output, event_json }| {
            output.append(&events, |event, line| match readable {
                Some(readable) => readable.event(event, line),
                None => event_json.write(event, line),
            })
        }))
    }

    fn reopen(&self) {
        self.must_reopen.store(true, Ordering::Relaxed);
    }
}
