//! `run --live`: the whole terminal as a view of the run.
//!
//! It reads what the recorder thread publishes, so it can never hold up the radio.

mod history;
#[cfg(test)]
mod tests;
mod view;

use std::io::{self, IsTerminal};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError};
use ratatui::Terminal;
use ratatui::backend::CrosstermBackend;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyEvent, KeyModifiers};
use ratatui::crossterm::{cursor, execute, terminal};

use super::logging;
use crate::frame::Network;
use crate::record::Watch;
use view::View;

const REDRAW_EVERY: Duration = Duration::from_millis(100);

/// Gives the terminal back when it is dropped, in a panic too.
struct Screen;

impl Screen {
    fn take() -> io::Result<Self> {
        if !io::stderr().is_terminal() {
            return Err(io::Error::other("standard error is not a terminal"));
        }
        terminal::enable_raw_mode()?;
        let screen = Self;
        logging::hold();
        execute!(io::stderr(), terminal::EnterAlternateScreen, cursor::Hide)?;
        Ok(screen)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        let _ = execute!(io::stderr(), terminal::LeaveAlternateScreen, cursor::Show);
        let _ = terminal::disable_raw_mode();
        logging::release();
    }
}

/// Shows the run until `done` closes or `stop` is raised. Raises `stop` when the user asks to quit.
pub(super) fn show(
    network: &Network,
    watch: &Watch,
    slots: Option<u64>,
    stop: &AtomicBool,
    done: &Receiver<()>,
) -> io::Result<()> {
    let _screen = Screen::take()?;
    let mut terminal = Terminal::new(CrosstermBackend::new(io::BufWriter::new(io::stderr())))?;
    let mut view = View::new(network, slots);
    loop {
        view.update(watch.latest());
        terminal.draw(|frame| view.draw(frame))?;
        if done.recv_timeout(REDRAW_EVERY) != Err(RecvTimeoutError::Timeout) {
            return Ok(());
        }
        // The terminal is given back once the run is stopping, so that a second Ctrl-C is a signal.
        if stop.load(Relaxed) {
            return Ok(());
        }
        // A terminal that has hung up raises the flag, and its input never runs dry.
        while !stop.load(Relaxed) && event::poll(Duration::ZERO)? {
            let Event::Key(KeyEvent { code, modifiers, .. }) = event::read()? else { continue };
            match code {
                // In raw mode, Ctrl-C is a key and no signal.
                KeyCode::Char('c') if modifiers.contains(KeyModifiers::CONTROL) => {
                    stop.store(true, Relaxed)
                }
                KeyCode::Char('q') | KeyCode::Esc => stop.store(true, Relaxed),
                KeyCode::Down => view.scroll(1),
                KeyCode::Up => view.scroll(-1),
                KeyCode::PageDown => view.scroll(16),
                KeyCode::PageUp => view.scroll(-16),
                _ => {}
            }
        }
    }
}
