//! What every kind of link has in common: its state, the way in for a message, and opening it again.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crossbeam_channel::Sender;
use wptd_meter::{Message, Refusal};

use super::gate::Gate;
use super::reading::MessageReader;
use super::refusals::Refusals;
use super::{Incoming, LinkId, LinkStatus, Side};
use crate::text::excerpt_of;

/// How soon a link's thread notices that the links were closed.
pub const POLL: Duration = Duration::from_millis(100);
/// The pause before a link is opened again doubles from the first to the longest.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(4);
const MAX_PROBLEM_CHARACTERS: usize = 300;

/// Queues a message for an open link, without waiting.
pub type Outbox = Box<dyn Fn(&Message) + Send>;

pub trait Transport: Send {
    /// What the log and the status call the link. It holds no secret.
    fn name(&self) -> String;

    /// Opens the link, tells `endpoint`, and passes messages to it until the link drops or `endpoint` is closed.
    /// The error says why the link is down, and holds no secret.
    fn serve(&self, endpoint: &Endpoint) -> Result<(), String>;
}

pub struct Endpoint {
    id: LinkId,
    name: String,
    side: Side,
    incoming: Sender<Incoming>,
    refusals: Arc<Refusals>,
    is_closed: AtomicBool,
    state: Mutex<LinkState>,
    reader: Mutex<MessageReader>,
}

#[derive(Default)]
struct LinkState {
    /// Present while the link is open, with the time at which it opened.
    outbox: Option<(Outbox, Instant)>,
    connections: u64,
    messages: u64,
    problem: Option<String>,
    gate: Gate,
}

impl Endpoint {
    pub fn new(
        id: LinkId,
        name: String,
        side: Side,
        incoming: Sender<Incoming>,
        refusals: Arc<Refusals>,
    ) -> Endpoint {
        Endpoint {
            id,
            name,
            side,
            incoming,
            refusals,
            is_closed: AtomicBool::new(false),
            state: Mutex::default(),
            reader: Mutex::default(),
        }
    }

    fn state(&self) -> MutexGuard<'_, LinkState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Serves the link until it is closed, with exponential backoff between attempts.
    pub fn keep_open(&self, transport: &dyn Transport) {
        let mut pause = FIRST_PAUSE;
        while !self.is_closed() {
            let outcome = transport.serve(self);
            let opened = self.state().outbox.take().map(|(_, opened)| opened);
            let Err(problem) = outcome else { return };
            // A link that drops as soon as it has opened keeps its long pauses.
            if opened.is_some_and(|opened| opened.elapsed() > LONGEST_PAUSE) {
                pause = FIRST_PAUSE;
            }
            let problem = excerpt_of(&problem, MAX_PROBLEM_CHARACTERS);
            if self.state().problem.replace(problem.clone()).as_ref() != Some(&problem) {
                let event = if opened.is_some() { "dropped" } else { "cannot be opened" };
                tracing::warn!("the link {} {event}, and is tried again: {problem}", self.name);
            }
            let until = Instant::now() + pause;
            while !self.is_closed() && Instant::now() < until {
                std::thread::sleep(POLL.min(until.saturating_duration_since(Instant::now())));
            }
            pause = LONGEST_PAUSE.min(2 * pause);
        }
    }

    pub fn opened(&self, outbox: Outbox) {
        tracing::info!("the link {} is open", self.name);
        let mut state = self.state();
        state.outbox = Some((outbox, Instant::now()));
        state.connections += 1;
        state.problem = None;
    }

    /// The message in a line or a payload.
    pub fn read(&self, bytes: &[u8]) -> Result<Message, Refusal> {
        let mut reader = self.reader.lock().unwrap_or_else(PoisonError::into_inner);
        reader.read(bytes, |note| tracing::warn!("on {}, {note}", self.name))
    }

    /// Takes what came over the link, as one line or packet.
    pub fn receive(&self, arrived: Instant, message: Result<Message, Refusal>) {
        if let Err(refusal) = message.and_then(|message| self.pass_on(arrived, message)) {
            self.refusals.add(&refusal, Some(&self.name));
        }
        self.state().messages += 1;
    }

    fn pass_on(&self, arrived: Instant, message: Message) -> Result<(), Refusal> {
        // Some links echo what is sent, and a shared port carries the talk of other devices.
        let is_answer = matches!(message, Message::Answer(_));
        let is_for_us = match &self.side {
            Side::Node => !is_answer,
            Side::Device(name) => is_answer && message.device() == name,
        };
        if !is_for_us {
            return Ok(());
        }
        self.state().gate.admit(arrived, &message)?;
        self.incoming.try_send(Incoming { arrived, link: self.id, message }).map_err(|_| Refusal::Flood)
    }

    pub fn send(&self, message: &Message) {
        if let Some((outbox, _)) = &self.state().outbox {
            outbox(message);
        }
    }

    pub fn set_devices(&self, names: &[String]) {
        self.state().gate.set_devices(names);
    }

    pub fn is_connected(&self) -> bool {
        self.state().outbox.is_some()
    }

    pub fn status(&self) -> LinkStatus {
        let state = self.state();
        LinkStatus {
            name: self.name.clone(),
            connected: state.outbox.is_some(),
            reconnections: state.connections.saturating_sub(1),
            messages: state.messages,
            problem: state.problem.clone(),
        }
    }

    pub fn close(&self) {
        self.is_closed.store(true, Ordering::Relaxed);
    }

    pub fn is_closed(&self) -> bool {
        self.is_closed.load(Ordering::Relaxed)
    }
}
