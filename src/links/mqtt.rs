//! An MQTT broker, with the topics `PREFIX/NAME/up` and `PREFIX/NAME/down`.
//!
//! It speaks version 5, in which a client states the largest packet that it takes and the broker drops any
//! larger. Under 3.1.1, one huge retained message would have to be buffered, or would break every connection.

use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rumqttc::v5::mqttbytes::QoS;
use rumqttc::v5::mqttbytes::v5::{ConnectReturnCode, Packet, Publish, SubscribeReasonCode};
use rumqttc::v5::{AsyncClient, ConnectionError, Event, MqttOptions, StateError};
use rumqttc::{NetworkOptions, TlsConfiguration};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use wptd_meter::{Message, Refusal};

use super::endpoint::{Endpoint, POLL, Transport};
use super::{OUTGOING_QUEUE, Side};
use crate::config::{Broker, BrokerUrl, HIDDEN, LinkConfig, MAX_TEXT_BYTES, Secret};
use crate::error::{Error, Result};
use crate::text;

/// Well over the longest message, so that one which is somewhat too long still arrives and is counted.
const MAX_PACKET_BYTES: u32 = 1 << 20;
/// A broker that has fallen silent is noticed within twice this.
const KEEP_ALIVE: Duration = Duration::from_secs(10);
const MAX_CA_FILE_BYTES: u64 = 4 << 20;

pub struct Mqtt {
    name: String,
    /// These hold the password.
    options: MqttOptions,
    prefix: String,
    subscription: String,
    /// The last level of the topics to which this side publishes.
    direction: &'static str,
}

impl Mqtt {
    pub fn new(config: &LinkConfig, url: &BrokerUrl, side: &Side) -> Result<Mqtt> {
        let broker = url.parse().map_err(|problem| Error::Input(problem.into()))?;
        // A broker drops a client when another with the same identifier connects.
        let identifier = format!("wptd{:016x}", RandomState::new().hash_one(std::process::id()));
        let mut options = MqttOptions::new(identifier, &broker.host, broker.port);
        let mut network = NetworkOptions::new();
        network.set_tcp_nodelay(true);
        options
            .set_network_options(network)
            .set_keep_alive(KEEP_ALIVE)
            .set_max_packet_size(Some(MAX_PACKET_BYTES));
        let user = config.user.as_deref().or(broker.user.as_ref().map(Secret::reveal));
        let password = password(config, &broker)?;
        if [user, password.as_deref()].contains(&Some(HIDDEN)) {
            let problem = format!("its login is {HIDDEN}, as wptd shows a secret; write the real one");
            return Err(Error::Input(problem));
        }
        if user.is_some() || password.is_some() {
            options.set_credentials(user.unwrap_or_default(), password.unwrap_or_default());
        }
        if broker.has_tls {
            let tls = TlsConfiguration::Rustls(Arc::new(tls_settings(config.ca_file.as_deref())?));
            options.set_transport(rumqttc::Transport::Tls(tls));
        }
        let prefix = config.topic_prefix.clone();
        let (subscription, direction) = match side {
            Side::Node => (format!("{prefix}/+/up"), "down"),
            Side::Device(name) => (format!("{prefix}/{name}/down"), "up"),
        };
        Ok(Mqtt {
            name: format!("{broker}/{}", text::excerpt(&prefix)),
            options,
            prefix,
            subscription,
            direction,
        })
    }

    /// One connection, until it fails. It starts clean, so nothing from before it is delivered or sent late.
    async fn connection(&self, endpoint: &Endpoint) -> String {
        let (client, mut events) = AsyncClient::new(self.options.clone(), OUTGOING_QUEUE);
        if let Err(error) = client.try_subscribe(&self.subscription, QoS::AtMostOnce) {
            return error.to_string();
        }
        let mut is_open = false;
        loop {
            match events.poll().await {
                Ok(Event::Incoming(Packet::Publish(packet))) => {
                    endpoint.receive(Instant::now(), self.read(&packet, endpoint))
                }
                Ok(Event::Incoming(Packet::SubAck(ack))) if !is_open => {
                    if !matches!(ack.return_codes[..], [SubscribeReasonCode::Success(_)]) {
                        return format!(
                            "the broker refuses to deliver {}; check its access list",
                            self.subscription
                        );
                    }
                    is_open = true;
                    let (client, prefix, direction) = (client.clone(), self.prefix.clone(), self.direction);
                    endpoint.opened(Box::new(move |message| {
                        let topic = format!("{prefix}/{}/{direction}", message.device());
                        let _ = client.try_publish(topic, QoS::AtMostOnce, false, message.to_json());
                    }));
                }
                Ok(_) => {}
                Err(error) => return explain(error),
            }
        }
    }

    fn read(&self, packet: &Publish, endpoint: &Endpoint) -> std::result::Result<Message, Refusal> {
        // The broker sets this flag on what it had stored before the subscription.
        if packet.retain {
            return Err(Refusal::Stale);
        }
        let message = endpoint.read(&packet.payload)?;
        // A broker's access list guards topics, so a message must not speak for another device.
        let named = packet.topic.rsplit(|&byte| byte == b'/').nth(1).unwrap_or_default();
        if named != message.device().as_bytes() {
            let (device, named) =
                (text::excerpt(message.device()), text::excerpt(&String::from_utf8_lossy(named)));
            return Err(Refusal::Malformed(format!(
                "it names \"{device}\", but its topic names \"{named}\""
            )));
        }
        Ok(message)
    }
}

impl Transport for Mqtt {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn serve(&self, endpoint: &Endpoint) -> std::result::Result<(), String> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let closed = async {
            while !endpoint.is_closed() {
                tokio::time::sleep(POLL).await;
            }
        };
        runtime.map_err(|error| error.to_string())?.block_on(async {
            tokio::select! {
                problem = self.connection(endpoint) => Err(problem),
                () = closed => Ok(()),
            }
        })
    }
}

fn password(config: &LinkConfig, broker: &Broker) -> Result<Option<String>> {
    let password = if let Some(file) = &config.password_file {
        let text = text::read(file, MAX_TEXT_BYTES as u64).map_err(|error| error.at("password_file"))?;
        text.lines().next().unwrap_or_default().to_owned()
    } else if let Some(variable) = &config.password_env {
        // The name is not quoted, in case the password itself was put there.
        let unset = |_| Error::Input("password_env: no such variable holds a text; set it for wptd".into());
        std::env::var(variable).map_err(unset)?
    } else {
        return Ok(config
            .password
            .as_ref()
            .or(broker.password.as_ref())
            .map(|secret| secret.reveal().into()));
    };
    if !(1..=MAX_TEXT_BYTES).contains(&password.len()) {
        return Err(Error::Input(format!(
            "the password is empty or too long; use 1 to {MAX_TEXT_BYTES} bytes"
        )));
    }
    Ok(Some(password))
}

fn tls_settings(ca_file: Option<&Path>) -> Result<ClientConfig> {
    let mut roots = RootCertStore::empty();
    match ca_file {
        Some(file) => {
            let pem = text::read(file, MAX_CA_FILE_BYTES).map_err(|error| error.at("ca_file"))?;
            roots.add_parsable_certificates(CertificateDer::pem_slice_iter(pem.as_bytes()).flatten())
        }
        None => roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs),
    };
    if roots.is_empty() {
        return Err(Error::Input(match ca_file {
            Some(file) => {
                format!("ca_file: {} holds no certificate; give one in PEM form", text::shown(file))
            }
            None => "this system has no root certificates; install ca-certificates, or give a ca_file".into(),
        }));
    }
    #[expect(deprecated, reason = "ring has no post-quantum key exchange, but builds far faster than aws-lc")]
    let provider = rustls::crypto::ring::default_provider();
    let builder = ClientConfig::builder_with_provider(Arc::new(provider))
        .with_safe_default_protocol_versions()
        .map_err(|error| Error::Runtime(format!("cannot set up TLS: {error}")))?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}

fn explain(error: ConnectionError) -> String {
    use ConnectReturnCode::{BadUserNamePassword, NotAuthorized};
    match error {
        ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized) => {
            "the broker refuses the login; check the user and the password".into()
        }
        ConnectionError::ConnectionRefused(code) => format!("the broker refuses the connection: {code:?}"),
        // These errors can quote a packet. From a server that echoes, that would be our own login.
        ConnectionError::NotConnAck(_) | ConnectionError::MqttState(StateError::WrongPacket) => {
            "what answers there is no MQTT 5 broker; check the port".into()
        }
        ConnectionError::MqttState(StateError::ConnectionAborted) => {
            "the broker closed the connection".into()
        }
        ConnectionError::MqttState(StateError::AwaitPingResp) | ConnectionError::Timeout(_) => {
            "the broker does not answer".into()
        }
        ConnectionError::MqttState(StateError::Deserialization(error)) => {
            format!("{error}; check that the port speaks MQTT 5, and whether it needs mqtts://")
        }
        ConnectionError::Tls(rumqttc::TlsError::Io(error)) => {
            format!("TLS failed: {error}; check the port, the host's name and ca_file")
        }
        ConnectionError::Io(error) => error.to_string(),
        error => error.to_string(),
    }
}
