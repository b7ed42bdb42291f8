//! The serial ports and MQTT brokers that carry the messages of meter feedback.
//!
//! ```text
//! serial, mqtt -> Endpoint (parse) -> Gate (names, rates) -> incoming() -> the node -> answer()
//! ```
//!
//! Each link has a thread of its own, which opens it again whenever it drops. No call here waits for a link.

mod endpoint;
mod gate;
mod lines;
mod mqtt;
mod reading;
mod refusals;
mod serial;

use std::sync::Arc;
use std::time::Instant;

use crossbeam_channel::{Receiver, Sender, bounded};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wptd_meter::{Answer, Message, Refusal};

use self::endpoint::{Endpoint, Transport};
pub(crate) use self::reading::wrong_type;
use self::refusals::Refusals;
use crate::config::{Config, LinkConfig};
use crate::error::{Error, Result};

/// Messages that wait for the node. A link drops any beyond these, and counts them as a flood.
const INCOMING_QUEUE: usize = 4096;
/// Messages that wait for one link: an answer for each of the most devices, twice over.
const OUTGOING_QUEUE: usize = 512;

/// A link's index in the config's `links`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LinkId(pub usize);

/// A well-formed message that names a known device.
#[derive(Clone, Debug, PartialEq)]
pub struct Incoming {
    pub arrived: Instant,
    pub link: LinkId,
    pub message: Message,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LinksStatus {
    /// In the config's order.
    pub links: Vec<LinkStatus>,
    /// How many messages were refused under each of [`Refusal::NAMES`].
    pub refusals: [u64; Refusal::NAMES.len()],
}

impl LinksStatus {
    /// Each of [`Refusal::NAMES`] with its count.
    pub fn refusals_by_name(&self) -> impl Iterator<Item = (&'static str, u64)> {
        Refusal::NAMES.into_iter().zip(self.refusals)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct LinkStatus {
    /// The port's path, or the broker's URL and topic prefix without any login.
    pub name: String,
    /// Whether the link is open.
    pub connected: bool,
    /// How often it was opened again after it had dropped.
    pub reconnections: u64,
    /// The lines or packets that came over it, refused ones included.
    pub messages: u64,
    /// Why it is not open.
    pub problem: Option<String>,
}

/// Which end of the links this process is.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Side {
    Node,
    Device(String),
}

/// The config's links. Dropping this closes them.
pub struct Links {
    endpoints: Vec<Arc<Endpoint>>,
    refusals: Arc<Refusals>,
    incoming: Receiver<Incoming>,
    /// Keeps `incoming` connected when there are no links.
    _sender: Sender<Incoming>,
}

impl Links {
    /// Starts the node's end of every link. It fails only as [`Links::check`] does: a port or a broker that is
    /// absent is waited for.
    pub fn open(config: &Config) -> Result<Links> {
        Links::start(&config.links, &Side::Node, &config.device_names())
    }

    /// Starts a device's end of `link`, on which only the answers to `name` come in.
    pub fn open_as_device(link: &LinkConfig, name: &str) -> Result<Links> {
        Links::start(std::slice::from_ref(link), &Side::Device(name.into()), &[name.into()])
    }

    /// Reads the passwords and certificates that the links need, and gives the links' names. It opens none.
    pub fn check(config: &Config) -> Result<Vec<String>> {
        Ok(transports(&config.links, &Side::Node)?.iter().map(|transport| transport.name()).collect())
    }

    fn start(configs: &[LinkConfig], side: &Side, names: &[String]) -> Result<Links> {
        let (sender, incoming) = bounded(INCOMING_QUEUE);
        let mut links =
            Links { endpoints: Vec::new(), refusals: Arc::default(), incoming, _sender: sender.clone() };
        for (index, transport) in transports(configs, side)?.into_iter().enumerate() {
            let (name, refusals) = (transport.name(), links.refusals.clone());
            let endpoint =
                Arc::new(Endpoint::new(LinkId(index), name, side.clone(), sender.clone(), refusals));
            endpoint.set_devices(names);
            links.endpoints.push(endpoint.clone());
            std::thread::Builder::new()
                .name(format!("link {index}"))
                .spawn(move || endpoint.keep_open(&*transport))
                .map_err(|error| {
                    Error::Runtime(format!("cannot start the thread of links[{index}]: {error}"))
                })?;
        }
        Ok(links)
    }

    /// Follows a reload that adds or removes devices. Messages that name no device of `config` are refused.
    pub fn set_devices(&self, config: &Config) {
        let names = config.device_names();
        self.endpoints.iter().for_each(|endpoint| endpoint.set_devices(&names));
    }

    pub fn incoming(&self) -> &Receiver<Incoming> {
        &self.incoming
    }

    /// Queues `answer` on the link over which its ask came.
    pub fn answer(&self, link: LinkId, answer: &Answer) {
        self.send(link, &Message::Answer(answer.clone()));
    }

    /// Queues `message`. It is lost if the link is down or stalled, as its times would be wrong later.
    pub fn send(&self, link: LinkId, message: &Message) {
        if let Some(endpoint) = self.endpoints.get(link.0) {
            endpoint.send(message);
        }
    }

    /// Counts a message that the node refused, and logs at most one of each kind in a minute.
    pub fn refuse(&self, refusal: &Refusal) {
        self.refusals.add(refusal, None);
    }

    pub fn is_connected(&self, link: LinkId) -> bool {
        self.endpoints.get(link.0).is_some_and(|endpoint| endpoint.is_connected())
    }

    pub fn status(&self) -> LinksStatus {
        LinksStatus {
            links: self.endpoints.iter().map(|endpoint| endpoint.status()).collect(),
            refusals: self.refusals.counts(),
        }
    }
}

impl Drop for Links {
    /// Does not wait for the threads, since a name lookup or a port's driver may hold one for seconds.
    fn drop(&mut self) {
        self.endpoints.iter().for_each(|endpoint| endpoint.close());
    }
}

fn transports(configs: &[LinkConfig], side: &Side) -> Result<Vec<Box<dyn Transport>>> {
    let transport = |config: &LinkConfig| -> Result<Box<dyn Transport>> {
        match (&config.serial, &config.mqtt) {
            (Some(path), _) => Ok(Box::new(serial::Serial { path: path.clone(), baud: config.baud })),
            (None, Some(url)) => Ok(Box::new(mqtt::Mqtt::new(config, url, side)?)),
            (None, None) => Err(Error::Input("give either serial or mqtt".into())),
        }
    };
    let placed = |(index, config)| transport(config).map_err(|error| error.at(format!("links[{index}]")));
    configs.iter().enumerate().map(placed).collect()
}
