//! The crate's log, passed on to Python's `logging`. It goes through a queue, so that a radio thread
//! never waits for the interpreter.

use std::fmt::{Debug, Write};
use std::sync::LazyLock;

use crossbeam_channel::{Receiver, Sender, bounded};
use pyo3::marker::Ungil;
use pyo3::prelude::*;
use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, registry};

const QUEUED_LINES: usize = 4096;

/// The name of the logger's method, and the text.
type Line = (&'static str, String);

static LINES: LazyLock<Receiver<Line>> = LazyLock::new(|| {
    let (queue, lines) = bounded(QUEUED_LINES);
    let _ = registry().with(LevelFilter::INFO).with(Queue(queue)).try_init();
    lines
});

struct Queue(Sender<Line>);

impl<S: Subscriber> Layer<S> for Queue {
    fn on_event(&self, event: &Event, _: Context<S>) {
        let mut text = String::new();
        event.record(&mut |field: &Field, value: &dyn Debug| {
            if field.name() == "message" {
                let _ = write!(text, "{value:?}");
            }
        });
        let method = match *event.metadata().level() {
            Level::ERROR => "error",
            Level::WARN => "warning",
            _ => "info",
        };
        let _ = self.0.try_send((method, text));
    }
}

/// Hands the lines that wait to the logger `freshair`.
pub(crate) fn pass_on(py: Python) -> PyResult<()> {
    for (method, text) in LINES.try_iter() {
        let logger = py.import("logging")?.call_method1("getLogger", ("freshair",))?;
        logger.call_method1(method, (text,))?;
    }
    Ok(())
}

/// Does `job` while other Python threads run, and then passes on what it logged.
pub(crate) fn detached<T: Ungil>(py: Python, job: impl Ungil + FnOnce() -> T) -> PyResult<T> {
    LazyLock::force(&LINES);
    let done = py.detach(job);
    pass_on(py).map(|()| done)
}
