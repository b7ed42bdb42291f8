//! A terminal on which a redrawn display survives Ctrl-C.
//!
//! `indicatif` leaves the cursor in the last column. The echo of `^C` would wrap from there to a new line, and
//! the next redraw would start a line too low. So the cursor rests in the first column.

use std::io;

use console::Term;
use indicatif::{ProgressDrawTarget, TermLike};

const REDRAWS_HZ: u8 = 20;

/// `term` must be buffered. Nothing is drawn unless it is a terminal that can redraw.
pub(super) fn draw_target(term: Term) -> ProgressDrawTarget {
    let plain = ProgressDrawTarget::term(term.clone(), REDRAWS_HZ);
    if plain.is_hidden() {
        return plain;
    }
    ProgressDrawTarget::term_like_with_hz(Box::new(Screen(term)), REDRAWS_HZ)
}

#[derive(Debug)]
struct Screen(Term);

impl TermLike for Screen {
    fn flush(&self) -> io::Result<()> {
        self.0.write_str("\r")?;
        // Only this writes, and it fails once the terminal is closed. `indicatif` would panic on the error.
        let _ = self.0.flush();
        Ok(())
    }

    fn width(&self) -> u16 {
        self.0.width()
    }

    fn height(&self) -> u16 {
        self.0.height()
    }

    fn move_cursor_up(&self, rows: usize) -> io::Result<()> {
        self.0.move_cursor_up(rows)
    }

    fn move_cursor_down(&self, rows: usize) -> io::Result<()> {
        self.0.move_cursor_down(rows)
    }

    fn move_cursor_right(&self, columns: usize) -> io::Result<()> {
        self.0.move_cursor_right(columns)
    }

    fn move_cursor_left(&self, columns: usize) -> io::Result<()> {
        self.0.move_cursor_left(columns)
    }

    fn write_line(&self, text: &str) -> io::Result<()> {
        self.0.write_line(text)
    }

    fn write_str(&self, text: &str) -> io::Result<()> {
        self.0.write_str(text)
    }

    fn clear_line(&self) -> io::Result<()> {
        self.0.clear_line()
    }
}
