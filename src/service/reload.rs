//! SIGHUP reads the config again and reopens the record file. SIGURG only reopens it.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use rand::SeedableRng;
use tokio::runtime::Runtime;
use tokio::signal::unix::{SignalKind, signal};

use super::Notifier;
use crate::channel_file::listed;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::pipeline::PipelineHandle;
use crate::telemetry::SharedStatus;
use crate::text::{excerpt_of, shown};
use crate::world::{Room, SeededRng};

/// A refusal may quote a file's text, and is kept for `/status`.
const MAX_REFUSAL_CHARACTERS: usize = 1000;

pub struct Reloader {
    /// The `--config` and `--set` flags of the run.
    pub file: Option<PathBuf>,
    pub settings: Vec<String>,
    pub handle: PipelineHandle,
    pub status: SharedStatus,
    pub notifier: Notifier,
}

/// From now on SIGHUP reloads, or stops the run if its terminal has gone, and SIGURG reopens the records.
pub fn reload_on_hangup(runtime: &Runtime, reloader: Reloader) -> Result<()> {
    let listen = |number| {
        runtime
            .block_on(async { signal(SignalKind::from_raw(number)) })
            .map_err(|error| Error::Runtime(format!("cannot listen for signal {number}: {error}")))
    };
    // Nothing else sends SIGURG, and a process that does not listen for it ignores it.
    let (mut hangups, mut rotations) = (listen(libc::SIGHUP)?, listen(libc::SIGURG)?);
    let handle = reloader.handle.clone();
    runtime.spawn(async move {
        while rotations.recv().await.is_some() {
            handle.reopen_records();
        }
    });
    let (handle, had_terminal) = (reloader.handle.clone(), has_terminal());
    // Any number of signals during a reload lead to one further reload.
    let (ask, requests) = crossbeam_channel::bounded(1);
    super::spawn("reload", move || requests.iter().for_each(|()| reloader.reload()))?;
    runtime.spawn(async move {
        while hangups.recv().await.is_some() {
            if had_terminal && !has_terminal() {
                // Closing a window must not leave a transmitter on.
                return handle.stop();
            }
            handle.reopen_records();
            let _ = ask.try_send(());
        }
    });
    Ok(())
}

fn has_terminal() -> bool {
    io::stdin().is_terminal() || io::stdout().is_terminal() || io::stderr().is_terminal()
}

fn describe_changes(old: &Config, new: &Config) -> String {
    let (old_names, new_names) = (old.device_names(), new.device_names());
    // Once devices have come or gone, their indices no longer compare.
    let changes = old.changes(new).into_iter().filter(|change| {
        old.is_live(change) && (old_names == new_names || !change.key.starts_with("devices"))
    });
    let mut changes: Vec<_> = changes.map(|change| format!("{} = {}", change.key, change.value)).collect();
    for (verb, names, others) in [("added", &new_names, &old_names), ("removed", &old_names, &new_names)] {
        let names: Vec<_> = names.iter().filter(|name| !others.contains(name)).collect();
        changes.extend((!names.is_empty()).then(|| format!("{verb} {}", listed(&names))));
    }
    match changes.is_empty() {
        true if old_names == new_names => "nothing changed".into(),
        true => "the devices have a new order".into(),
        false => changes.join(", "),
    }
}

impl Reloader {
    fn reload(&self) {
        self.notifier.reloading();
        match self.load() {
            Ok(config) => {
                let changes = describe_changes(&self.handle.config(), &config);
                crate::unused::log(&config, crate::unused::Purpose::Run);
                self.handle.reconfigure(config);
                self.conclude(None);
                tracing::info!("reloaded: {changes}");
            }
            Err(error) => {
                let refusal = excerpt_of(&error.to_string(), MAX_REFUSAL_CHARACTERS);
                self.conclude(Some(refusal.clone()));
                tracing::error!("reload refused, the running settings stay: {refusal}");
            }
        }
    }

    fn load(&self) -> Result<Config> {
        // A pipe would be empty by now, and an empty config would reset every setting.
        if let Some(file) = &self.file
            && file.metadata().is_ok_and(|metadata| !metadata.is_file())
        {
            let problem = "only a regular file can be read again; restart with one as --config";
            return Err(Error::Input(problem.into()).at(shown(file)));
        }
        if let Some(file) = &self.file
            && file.metadata().is_ok_and(|metadata| metadata.len() == 0)
        {
            let problem =
                "the file is empty, as when it is caught in mid-save; write {} to mean every default";
            return Err(Error::Input(problem.into()).at(shown(file)));
        }
        let config =
            self.handle.first_config().reloaded(Config::load(self.file.as_deref(), &self.settings)?)?;
        crate::safety::refuse_unfit(&config)?;
        if config.simulates_meters() {
            // A channel file may have too few devices.
            Room::new(&config, &mut SeededRng::seed_from_u64(0))?;
        }
        Ok(config)
    }

    fn conclude(&self, refusal: Option<String>) {
        self.status.lock().reloads.add(refusal.clone());
        self.notifier.reloaded(refusal);
    }
}
