//! The handle through which the outside steers and watches a running pipeline.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::SystemTime;

use super::metrics::Metrics;
use crate::config::Config;
use crate::links::{Links, LinksStatus};
use crate::policy_command::PolicyCommand;
use crate::radio::Faults;

#[derive(Clone)]
pub struct PipelineHandle(Arc<HandleState>);

struct HandleState {
    stopping: AtomicBool,
    forced: AtomicBool,
    reopenings: AtomicU64,
    started: SystemTime,
    first_config: Config,
    config: Mutex<Arc<Config>>,
    metrics: Metrics,
    faults: Faults,
    links: OnceLock<Arc<Links>>,
}

impl PipelineHandle {
    pub fn new(config: Config) -> PipelineHandle {
        PipelineHandle(Arc::new(HandleState {
            stopping: AtomicBool::new(false),
            forced: AtomicBool::new(false),
            reopenings: AtomicU64::new(0),
            started: SystemTime::now(),
            first_config: config.clone(),
            config: Mutex::new(Arc::new(config)),
            metrics: Metrics::default(),
            faults: Faults::default(),
            links: OnceLock::new(),
        }))
    }

    /// Ends the transmission, after which the stages drain and end.
    pub fn stop(&self) {
        self.0.stopping.store(true, Ordering::Relaxed);
        self.0.first_config.policy.command.iter().for_each(PolicyCommand::stop_waiting);
    }

    pub fn is_stopping(&self) -> bool {
        self.0.stopping.load(Ordering::Relaxed)
    }

    /// Tells the supervisor that a wait for the radio is no stall. Returns whether the run goes on.
    pub(super) fn keep_alive(&self) -> bool {
        self.metrics().heartbeat.add(1);
        !self.is_stopping()
    }

    /// Stops, and does not wait for slow readers or files.
    pub fn force_stop(&self) {
        self.0.forced.store(true, Ordering::Relaxed);
        self.stop();
    }

    pub fn is_stop_forced(&self) -> bool {
        self.0.forced.load(Ordering::Relaxed)
    }

    /// Asks for the record file to be opened again before the next record.
    pub fn reopen_records(&self) {
        self.0.reopenings.fetch_add(1, Ordering::Relaxed);
    }

    /// How often that has been asked for.
    pub fn reopenings(&self) -> u64 {
        self.0.reopenings.load(Ordering::Relaxed)
    }

    pub fn started(&self) -> SystemTime {
        self.0.started
    }

    /// The config that the run started with.
    pub fn first_config(&self) -> &Config {
        &self.0.first_config
    }

    pub fn config(&self) -> Arc<Config> {
        self.0.config.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Takes effect with the next block that is decided. Only what a reload changes may differ.
    pub fn reconfigure(&self, config: Config) {
        *self.0.config.lock().unwrap_or_else(PoisonError::into_inner) = Arc::new(config);
    }

    pub fn metrics(&self) -> &Metrics {
        &self.0.metrics
    }

    pub(super) fn watch_links(&self, links: Arc<Links>) {
        let _ = self.0.links.set(links);
    }

    /// Empty in a run without links.
    pub fn links(&self) -> LinksStatus {
        self.0.links.get().map(|links| links.status()).unwrap_or_default()
    }

    pub fn faults(&self) -> &Faults {
        &self.0.faults
    }
}
