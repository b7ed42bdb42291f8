//! A scratch folder in which `wptd` runs.

use std::ops::Deref;
use std::process::Command;

use serde_json::Value;
use wptd_dsp::Sample;

use crate::common::{Finished, Folder, finish, wptd};

pub struct Bench(Folder);

impl Deref for Bench {
    type Target = Folder;

    fn deref(&self) -> &Folder {
        &self.0
    }
}

impl Bench {
    pub fn new() -> Bench {
        Bench(Folder::new())
    }

    pub fn samples(&self, prefix: &str) -> Vec<Sample> {
        let bytes = self.read(&format!("{prefix}.sigmf-data"));
        bytes.as_chunks::<8>().0.iter().map(|bytes| bytemuck::cast(*bytes)).collect()
    }

    /// `words` are split at spaces; each of `settings` is one `--set`.
    pub fn command(&self, words: &str, settings: &[&str]) -> Command {
        let mut command = wptd(&[]);
        command.current_dir(self.path("")).args(words.split(' '));
        for setting in settings.iter().chain(&["http.listen=null"]) {
            command.args(["--set", setting]);
        }
        command
    }

    pub fn wptd(&self, words: &str, settings: &[&str]) -> Finished {
        finish(&mut self.command(words, settings))
    }

    /// The records of a command that must succeed.
    pub fn records(&self, words: &str, settings: &[&str]) -> Vec<Value> {
        self.wptd(&format!("{words} --jsonl -"), settings).records()
    }
}
