use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::{Value, json};
use wptd_dsp::Sample;

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Goes past the test harness, which would hide it.
pub fn skipped(what: &str) {
    let _ = writeln!(std::io::stderr(), "skipped: {what}");
}

/// A scratch folder in which `wptd` runs.
pub struct Bench(tempfile::TempDir);

impl Bench {
    pub fn new() -> Bench {
        Bench(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub fn samples(&self, prefix: &str) -> Vec<Sample> {
        let bytes = self.read(&format!("{prefix}.sigmf-data"));
        bytes.as_chunks::<8>().0.iter().map(|bytes| bytemuck::cast(*bytes)).collect()
    }

    /// `words` are split at spaces; each of `settings` is one `--set`.
    pub fn command(&self, words: &str, settings: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_wptd"));
        command.current_dir(self.0.path()).env_remove("RUST_LOG").args(words.split(' '));
        for setting in settings.iter().chain(&["http.listen=null"]) {
            command.args(["--set", setting]);
        }
        command
    }

    pub fn wptd(&self, words: &str, settings: &[&str]) -> Finished {
        self.command(words, settings).output().unwrap().into()
    }

    /// The records of a command that must succeed.
    pub fn records(&self, words: &str, settings: &[&str]) -> Vec<Value> {
        self.wptd(&format!("{words} --jsonl -"), settings).records()
    }
}

#[derive(Debug)]
pub struct Finished {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Finished {
    fn from(output: Output) -> Finished {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Finished { status: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}

impl Finished {
    #[track_caller]
    pub fn records(&self) -> Vec<Value> {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        parse_lines(&self.stdout)
    }

    #[track_caller]
    pub fn is_refused(&self, phrases: &[&str]) {
        assert_eq!(self.status, Some(2), "{self:?}");
        assert!(phrases.iter().all(|phrase| self.stderr.contains(phrase)), "{phrases:?} in {}", self.stderr);
    }
}

pub fn parse_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

pub fn items(list: &Value) -> &[Value] {
    list.as_array().unwrap()
}

pub fn numbers(list: &Value) -> Vec<f64> {
    items(list).iter().map(|number| number.as_f64().unwrap()).collect()
}

/// A report's device, level and subchannels.
pub fn gist(report: &Value) -> Value {
    json!([report["device"], report["level"], report["subchannels"]])
}

/// The gists of each record's `reports` or `truth`.
pub fn gists(records: &[Value], key: &str) -> Vec<Vec<Value>> {
    records.iter().map(|record| items(&record[key]).iter().map(gist).collect()).collect()
}

/// Reports against the truth in the same records.
#[derive(Debug, Default)]
pub struct Score {
    pub sent: usize,
    pub right: usize,
    pub wrong: usize,
    pub gain_errors_db: Vec<f64>,
}

impl Score {
    pub fn add(&mut self, records: &[Value]) {
        for record in records {
            self.sent += items(&record["truth"]).len();
            for report in items(&record["reports"]) {
                let Some(sent) = items(&record["truth"]).iter().find(|sent| gist(sent) == gist(report))
                else {
                    self.wrong += 1;
                    continue;
                };
                self.right += 1;
                let gains = numbers(&report["gains"]).into_iter().zip(numbers(&sent["gains"]));
                self.gain_errors_db.extend(gains.map(|(measured, real)| 10.0 * (measured / real).log10()));
            }
        }
    }

    pub fn of(records: &[Value]) -> Score {
        let mut score = Score::default();
        score.add(records);
        score
    }

    pub fn gain_error_db(&self) -> f64 {
        (self.gain_errors_db.iter().map(|db| db * db).sum::<f64>() / self.gain_errors_db.len() as f64).sqrt()
    }
}
