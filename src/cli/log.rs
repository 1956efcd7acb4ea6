//! Log lines on standard error.

use std::backtrace::{Backtrace, BacktraceStatus};
use std::fmt;
use std::io::{self, Write};
use std::sync::Arc;

use chrono::{SecondsFormat, Utc};
use serde_json::{Map, Value};
use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

use super::log_relay::LogRelay;
use super::terminal::escape_controls;
use crate::model::Error;

#[derive(Clone, Copy, Default, clap::ValueEnum)]
pub(super) enum LogFormat {
    #[default]
    Text,
    /// One object a line, with time, level and message
    Json,
}

/// Starts logging. `BLUERANK_LOG` takes a level, or `tracing`'s filter directives. A line that
/// cannot be written is dropped, and a server does not wait for one either.
pub(super) fn start(format: LogFormat, is_server: bool) {
    let filter = EnvFilter::try_from_env("BLUERANK_LOG")
        .unwrap_or_else(|_| EnvFilter::new("error,bluerank=info"));
    let writer = match is_server.then(LogRelay::start) {
        Some(Ok(relay)) => BoxMakeWriter::new(Arc::new(relay)),
        _ => BoxMakeWriter::new(io::stderr),
    };
    if is_server {
        log_panics();
    }
    // The library would report a failed write on standard error, and panic when that fails too.
    let log = tracing_subscriber::fmt().log_internal_errors(false);
    let log = log.with_env_filter(filter).with_writer(writer);
    match format {
        LogFormat::Text => log.with_target(false).without_time().init(),
        LogFormat::Json => log.event_format(JsonLines).init(),
    }
}

/// A server outlives the panic of a thread, so the panic belongs in its log, in the log's format.
fn log_panics() {
    std::panic::set_hook(Box::new(|panic| {
        let backtrace = Backtrace::capture();
        let is_captured = backtrace.status() == BacktraceStatus::Captured;
        let frames = if is_captured { format!("\n{backtrace}") } else { String::new() };
        let thread = std::thread::current();
        tracing::error!("the thread {} {panic}{frames}", thread.name().unwrap_or("of a request"));
    }));
}

/// Tells why a command has failed, whatever the filter.
pub(super) fn report_failure(format: LogFormat, error: &Error) {
    let line = match format {
        LogFormat::Text => format!("error: {}", escape_controls(&error.to_string())),
        LogFormat::Json => {
            json_line(Level::ERROR, Map::from_iter([("message".into(), error.to_string().into())]))
        }
    };
    // With standard error closed, the exit code is all that is left to say.
    let _ = writeln!(io::stderr(), "{line}");
}

fn json_line(level: Level, fields: Map<String, Value>) -> String {
    let time = Utc::now().to_rfc3339_opts(SecondsFormat::Millis, true);
    let start = [("time", time), ("level", level.as_str().to_lowercase())];
    let start = start.into_iter().map(|(key, value)| (key.to_owned(), value.into()));
    escape_controls(&Value::Object(start.chain(fields).collect()).to_string())
}

/// Formats each event as one line of JSON.
struct JsonLines;

impl<S, N> FormatEvent<S, N> for JsonLines
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(&self, _: &FmtContext<S, N>, mut out: Writer, event: &Event) -> fmt::Result {
        let mut fields = Map::new();
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            fields.insert(field.name().into(), format!("{value:?}").into());
        });
        writeln!(out, "{}", json_line(*event.metadata().level(), fields))
    }
}
