//! Replays a message log: gives the node what the run gave it, before the same blocks.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::sync::Arc;

use serde::de::IgnoredAny;
use serde_json::Value;

use crate::config::Config;
use crate::error::{Error, Result};
use crate::links::wrong_type;
use crate::pipeline::meters::{ConfiguredNode, LOG_KEY, LOG_VERSION, LogEntry, LogEvent, LogHeader};
use crate::pipeline::{BackpressureSender, DecidedBlock, PipelineHandle};
use crate::text::{self, Utf8Reader, excerpt, shown};

/// The longest line holds a config, every default written out.
const MAX_LINE_BYTES: u64 = 4 * text::MAX_JSON_BYTES;
/// As for `run --blocks`.
const MAX_BLOCKS: u64 = 1 << 32;

pub struct LogReader {
    lines: LogLines,
    /// The `--set` flags.
    settings: Vec<String>,
    /// The config that the run started with, after those.
    pub config: Config,
}

struct LogLines {
    input: BufReader<Utf8Reader<File>>,
    name: String,
    number: u64,
}

impl LogReader {
    /// Whether `path` is a regular file that starts as a message log does.
    pub fn recognises(path: &Path) -> bool {
        let head = || {
            let mut head = Vec::new();
            text::utf8_reader(File::open(path).ok()?).ok()?.take(256).read_to_end(&mut head).ok()?;
            Some(String::from_utf8_lossy(&head).trim_start().strip_prefix('{')?.trim_start().to_owned())
        };
        path.is_file() && head().is_some_and(|head| head.starts_with(&format!("\"{LOG_KEY}\"")))
    }

    /// `settings` may change the policy.
    pub fn open(path: &Path, settings: &[String]) -> Result<LogReader> {
        let name = shown(path);
        let input = File::open(path).and_then(text::utf8_reader);
        let input = input.map_err(|error| Error::Input(format!("cannot read {name}: {error}")))?;
        let mut lines = LogLines { input: BufReader::new(input), name, number: 0 };
        let header: Value = lines.next()?.ok_or_else(|| lines.refuse("the first line is cut short"))?;
        if header[LOG_KEY] != LOG_VERSION {
            let version = excerpt(&header[LOG_KEY].to_string());
            return Err(lines.refuse(format!(
                "this wptd reads message logs of version {LOG_VERSION}, not {version}; use a release that does"
            )));
        }
        let header: LogHeader = text::from_json(header).map_err(|error| lines.refuse(error))?;
        let config = lines.config(header.config, settings)?;
        Ok(LogReader { lines, settings: settings.into(), config })
    }

    /// Decides every block of the log, unless the run is stopped first.
    pub fn replay(
        mut self,
        handle: &PipelineHandle,
        blocks: &BackpressureSender<DecidedBlock>,
    ) -> Result<()> {
        let (mut node, mut decided) = (ConfiguredNode::new(handle.config())?, 0);
        while let Some(LogEntry { block, event }) = self.lines.next_entry()? {
            if !(decided..=MAX_BLOCKS).contains(&block) {
                return Err(self
                    .lines
                    .refuse(format!("block {block} is not from {decided} to {MAX_BLOCKS}")));
            }
            for _ in std::mem::replace(&mut decided, block)..block {
                if handle.is_stopping() {
                    return Ok(());
                }
                let _ = blocks.send(node.next_block()?);
            }
            match event {
                LogEvent::Message { time_s, message } => match node.receive(time_s, message) {
                    Ok(_) => handle.metrics().messages.accepted.add(1),
                    Err(refusal) => handle.metrics().messages.refuse(&refusal),
                },
                LogEvent::Reload { config } => {
                    let config = self.lines.config(config, &self.settings)?;
                    // The run may have pinned the radio's full scale, which no decision depends on.
                    let config = Config { radio: self.config.radio.clone(), ..config };
                    let config = self.config.reloaded(config).map_err(|error| self.lines.refuse(error))?;
                    handle.reconfigure(config.clone());
                    node.reconfigure(Arc::new(config));
                }
                LogEvent::Reopen => node.measure_again(),
                LogEvent::End => {
                    let end = self.lines.number;
                    if !matches!(self.lines.next(), Ok(None)) {
                        tracing::warn!(
                            "{} ends on line {end}; what follows is not replayed",
                            self.lines.name
                        );
                    }
                    return Ok(());
                }
            }
        }
        tracing::warn!(
            "{} has no end, as its run was killed or goes on; it holds {decided} blocks",
            self.lines.name
        );
        Ok(())
    }
}

impl LogLines {
    fn refuse(&self, problem: impl ToString) -> Error {
        Error::Input(format!(
            "{}, line {}: {}",
            self.name,
            self.number,
            text::excerpt_of(&problem.to_string(), 400)
        ))
    }

    /// The next line that is neither blank nor a comment. A last line that is cut short counts as none.
    fn next(&mut self) -> Result<Option<Value>> {
        loop {
            let mut line = Vec::new();
            self.number += 1;
            let read = self.input.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line);
            match read.map_err(|error| self.refuse(error))? as u64 {
                0 => return Ok(None),
                MAX_LINE_BYTES => {
                    return Err(self.refuse(format!("it is over {} MiB long", MAX_LINE_BYTES >> 20)));
                }
                _ => {}
            }
            let is_cut = || {
                !line.ends_with(b"\n")
                    && serde_json::from_slice::<IgnoredAny>(&line).is_err_and(|e| e.is_eof())
            };
            match text::Encoding::Utf8.decode(&line).map(|line| text::parse_json_line(&line)) {
                Ok(Ok(None)) => {}
                Ok(Ok(json)) => return Ok(json),
                _ if is_cut() => return Ok(None),
                Ok(Err(error)) => return Err(self.refuse(error)),
                Err(_) => return Err(self.refuse("it is not UTF-8 or UTF-16 text; copy the log again")),
            }
        }
    }

    fn next_entry(&mut self) -> Result<Option<LogEntry>> {
        let Some(json) = self.next()? else { return Ok(None) };
        if json.get(LOG_KEY).is_some() {
            return Err(self.refuse("another log starts here; keep one in a file"));
        }
        let wrong_message = json.get("message").cloned().and_then(wrong_type);
        text::from_json(json).map(Some).map_err(|mismatch| {
            self.refuse(wrong_message.map_or(mismatch.to_string(), |cause| format!("message: {cause}")))
        })
    }

    /// Any change but the policy's would change the sweeps, which the logged readings belong to.
    fn config(&self, json: Value, settings: &[String]) -> Result<Config> {
        let logged = Config::from_json(json, &[""; 0]).map_err(|error| self.refuse(error))?;
        if !logged.has_meters() {
            return Err(self.refuse("air.feedback is not \"meters\""));
        }
        let config = logged.with(settings)?;
        match logged.changes(&config).into_iter().find(|change| !change.key.starts_with("policy.")) {
            Some(change) => Err(Error::Input(format!(
                "{}: a message log fits only the settings that it was made with; --set may change the policy alone",
                change.key
            ))),
            None => Ok(config),
        }
    }
}
