//! The `wptd` command on the virtual radio: `run`, `replay` and `check`.

mod accuracy;
mod books;
mod check;
#[path = "../common/mod.rs"]
mod common;
mod edited_recordings;
mod endings;
mod foreign_captures;
mod guides;
mod impairments;
mod inputs;
mod interference;
mod layering;
mod policy_command;
mod replay;
mod run;
mod supervision;
mod support;
mod time_sharing;
mod transmission;
