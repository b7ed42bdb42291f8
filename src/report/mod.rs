//! `wptd report`: block records, a trace or a capture as one HTML page.
//!
//! Each input is read as a stream of [`Step`](step::Step)s. A [`History`] adds them up in a bounded number of
//! bins, and [`page`] puts those beside the scripts of `web/` that draw them.

mod capture;
mod history;
mod image;
mod lines;
mod page;
mod records;
mod spectrogram;
mod step;

pub(crate) use capture::CaptureHistory;
pub(crate) use history::History;
pub(crate) use lines::holds_records;
pub(crate) use page::page;
pub(crate) use records::{Assumed, read_records};
