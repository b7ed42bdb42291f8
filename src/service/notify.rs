//! Messages to systemd: ready with the first block, and alive for as long as blocks come.

use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};
use sd_notify::NotifyState;

use crate::error::Result;
use crate::pipeline::PipelineHandle;
use crate::telemetry::SharedStatus;

const POLL: Duration = Duration::from_millis(50);
/// The watchdog is fed this many times in its period.
const FEEDS_PER_PERIOD: u32 = 4;
const EVENT_QUEUE: usize = 64;
const FINISH_TIMEOUT: Duration = Duration::from_secs(1);

enum NotifyEvent {
    Reloading,
    /// With the reason, if it was refused.
    Reloaded(Option<String>),
    Ended(Sender<()>),
}

/// Does nothing unless a service manager has set `NOTIFY_SOCKET`.
#[derive(Clone)]
pub struct Notifier(Option<Sender<NotifyEvent>>);

impl Notifier {
    pub fn start(status: SharedStatus, handle: PipelineHandle) -> Result<Notifier> {
        if std::env::var_os("NOTIFY_SOCKET").is_none() {
            return Ok(Notifier(None));
        }
        let (sender, events) = bounded(EVENT_QUEUE);
        let task = NotifyTask { status, handle, state: ServiceState::Starting, has_warned: false };
        super::spawn("notify", move || task.run(&events))?;
        Ok(Notifier(Some(sender)))
    }

    pub(super) fn reloading(&self) {
        self.send(NotifyEvent::Reloading);
    }

    pub(super) fn reloaded(&self, refusal: Option<String>) {
        self.send(NotifyEvent::Reloaded(refusal));
    }

    /// Waits briefly for the last message to leave.
    pub fn finish(&self) {
        let (done, finished) = bounded(0);
        self.send(NotifyEvent::Ended(done));
        let _ = finished.recv_timeout(FINISH_TIMEOUT);
    }

    fn send(&self, event: NotifyEvent) {
        if let Some(events) = &self.0 {
            let _ = events.try_send(event);
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum ServiceState {
    Starting,
    Ready,
    Stopping,
}

struct NotifyTask {
    status: SharedStatus,
    handle: PipelineHandle,
    state: ServiceState,
    has_warned: bool,
}

impl NotifyTask {
    fn run(mut self, events: &Receiver<NotifyEvent>) {
        let feed_every = sd_notify::watchdog_enabled().map(|period| period / FEEDS_PER_PERIOD);
        let (mut fed_at, mut seen_blocks) = (None::<Instant>, 0);
        loop {
            let event = events.recv_timeout(POLL);
            let blocks = self.status.lock().blocks;
            if self.state == ServiceState::Starting && blocks > 0 {
                self.state = ServiceState::Ready;
                self.notify_ready(None);
            }
            let has_ended = matches!(event, Ok(NotifyEvent::Ended(_)) | Err(RecvTimeoutError::Disconnected));
            if self.state != ServiceState::Stopping && (has_ended || self.handle.is_stopping()) {
                self.state = ServiceState::Stopping;
                self.notify(&[NotifyState::Stopping]);
            }
            let is_due = feed_every.is_some_and(|every| fed_at.is_none_or(|at| at.elapsed() >= every));
            let has_new_block = blocks != seen_blocks;
            seen_blocks = blocks;
            if has_new_block && is_due {
                fed_at = Some(Instant::now());
                self.notify(&[NotifyState::Watchdog]);
            }
            match event {
                Ok(NotifyEvent::Ended(done)) => return drop(done),
                Err(RecvTimeoutError::Disconnected) => return,
                Ok(NotifyEvent::Reloading) if self.state == ServiceState::Ready => {
                    let now = NotifyState::monotonic_usec_now().ok();
                    self.notify(&[NotifyState::Reloading].into_iter().chain(now).collect::<Vec<_>>());
                }
                Ok(NotifyEvent::Reloaded(refusal)) if self.state == ServiceState::Ready => {
                    self.notify_ready(refusal)
                }
                _ => {}
            }
        }
    }

    fn notify_ready(&mut self, refusal: Option<String>) {
        let config = self.handle.config();
        let mut text = format!("policy {}, {} W", config.policy.label(), config.power.total_w);
        if let Some(refusal) = refusal {
            text += &format!("; reload refused: {}", crate::text::excerpt(&refusal));
        }
        self.notify(&[NotifyState::Ready, NotifyState::Status(&text)]);
    }

    fn notify(&mut self, states: &[NotifyState]) {
        if let Err(error) = sd_notify::notify(states)
            && !self.has_warned
        {
            self.has_warned = true;
            tracing::warn!("cannot reach the service manager at NOTIFY_SOCKET: {error}");
        }
    }
}
