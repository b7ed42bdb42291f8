//! The messages between a device and the node, as `docs/meter-messages.md` specifies them.

use serde::{Deserialize, Serialize};

use crate::Refusal;

/// The version of the message format.
pub const VERSION: u32 = 1;
/// The longest message.
pub const MAX_MESSAGE_BYTES: usize = 64 << 10;
/// The most samples in a report.
pub const MAX_SAMPLES: usize = 4096;
/// No meter reads more, in any unit, and sums of squares of such readings stay finite.
const MAX_READING: f64 = 1e12;

/// One JSON object. Unknown keys are ignored, so that later releases can add some.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "lowercase")]
pub enum Message {
    /// From a device.
    Ask(Ask),
    /// From the node.
    Answer(Answer),
    /// From a device.
    Report(MeterReport),
}

/// A device asks for a sweep, and says what it can do.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Ask {
    /// [`VERSION`].
    pub v: u32,
    /// The device's name in the config.
    pub device: String,
    /// Counts the device's asks, from 0 at its start.
    pub seq: u32,
    /// Its sampling rate.
    pub rate_hz: f64,
    /// How many samples it can hold.
    pub samples: usize,
    /// How long its meter takes to settle after a step.
    #[serde(default)]
    pub settle_us: f64,
    /// The least time between two of its reports.
    #[serde(default)]
    pub period_s: f64,
    /// The share of its capacity that its battery holds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub charge: Option<f64>,
    /// The name of its meter.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub meter: Option<String>,
    /// The voltage of one count, which a named meter needs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub count_mv: Option<f64>,
    /// On a one-way link: the device samples this long after it has sent the ask, and expects no answer.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub wait_ms: Option<u32>,
}

/// The node says when to sample, and when to ask again. Both times count from the answer's arrival.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Answer {
    /// [`VERSION`].
    pub v: u32,
    /// As in the ask.
    pub device: String,
    /// As in the ask.
    pub seq: u32,
    /// How many samples to take. With 0, the device sends no report this time.
    pub samples: usize,
    /// The time to the first sample.
    pub wait_ms: u32,
    /// The time to the next ask.
    pub next_ms: u32,
}

/// What a device's meter read.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct MeterReport {
    /// [`VERSION`].
    pub v: u32,
    /// As in the ask.
    pub device: String,
    /// As in the ask.
    pub seq: u32,
    /// As in an ask.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub charge: Option<f64>,
    /// The raw readings, in any unit.
    pub counts: Vec<f64>,
}

impl Message {
    /// Reads one line or MQTT payload. What comes before the first `{`, such as a bootloader's noise, is skipped.
    pub fn parse(bytes: &[u8]) -> Result<Message, Refusal> {
        if bytes.len() > MAX_MESSAGE_BYTES {
            return Err(Refusal::TooLong);
        }
        let start = bytes.iter().position(|&byte| byte == b'{').ok_or(Refusal::Noise)?;
        let message = serde_json::from_slice::<Message>(&bytes[start..]).map_err(|error| {
            #[derive(Deserialize)]
            struct Versioned {
                v: u32,
            }
            match serde_json::from_slice(&bytes[start..]) {
                Ok(Versioned { v }) if v != VERSION => Refusal::Version(v),
                _ => Refusal::Malformed(error.to_string().chars().take(160).collect()),
            }
        })?;
        message.validate().map(|()| message)
    }

    /// The message as one line, without a line end.
    pub fn to_json(&self) -> String {
        serde_json::json!(self).to_string()
    }

    /// The name of the device that it is from, or for.
    pub fn device(&self) -> &str {
        let (Message::Ask(Ask { device, .. })
        | Message::Answer(Answer { device, .. })
        | Message::Report(MeterReport { device, .. })) = self;
        device
    }

    /// The keys that a message of this kind may have.
    pub fn keys(&self) -> &'static [&'static str] {
        match self {
            Message::Ask(_) => &[
                "v",
                "type",
                "device",
                "seq",
                "rate_hz",
                "samples",
                "settle_us",
                "period_s",
                "charge",
                "meter",
                "count_mv",
                "wait_ms",
            ],
            Message::Answer(_) => &["v", "type", "device", "seq", "samples", "wait_ms", "next_ms"],
            Message::Report(_) => &["v", "type", "device", "seq", "charge", "counts"],
        }
    }

    pub(crate) fn validate(&self) -> Result<(), Refusal> {
        let within = |key: &str, value: f64, least: f64, most: f64| {
            let problem = || Refusal::Malformed(format!("{key} is {value:?}; use {least} to {most}"));
            (least..=most).contains(&value).then_some(()).ok_or_else(problem)
        };
        let (Message::Ask(Ask { v, .. })
        | Message::Answer(Answer { v, .. })
        | Message::Report(MeterReport { v, .. })) = *self;
        if v != VERSION {
            return Err(Refusal::Version(v));
        }
        match self {
            Message::Ask(ask) => {
                within("rate_hz", ask.rate_hz, 0.1, 1e6)?;
                within("samples", ask.samples as f64, 16.0, 1e9)?;
                within("settle_us", ask.settle_us, 0.0, 1e7)?;
                within("period_s", ask.period_s, 0.0, 86_400.0)?;
                within("charge", ask.charge.unwrap_or(0.0), 0.0, 1.0)?;
                within("count_mv", ask.count_mv.unwrap_or(1.0), 1e-6, 1e3)?;
                within("wait_ms", ask.wait_ms.unwrap_or(0).into(), 0.0, 30_000.0)
            }
            Message::Report(report) => {
                within("charge", report.charge.unwrap_or(0.0), 0.0, 1.0)?;
                within("the number of counts", report.counts.len() as f64, 0.0, MAX_SAMPLES as f64)?;
                let allowed = -MAX_READING..=MAX_READING;
                report.counts.iter().position(|count| !allowed.contains(count)).map_or(Ok(()), |index| {
                    within(&format!("counts[{index}]"), report.counts[index], -MAX_READING, MAX_READING)
                })
            }
            Message::Answer(_) => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ASK: &str = r#"{"v":1,"type":"ask","device":"a","seq":0,"rate_hz":4000,"samples":600}"#;

    #[test]
    fn noise_before_a_message_and_unknown_keys_do_no_harm() {
        let clean = Message::parse(ASK.as_bytes()).unwrap();
        let noisy =
            [b"\xff\x00\xef\xbb\xbf".as_slice(), ASK.replace("{", r#"{"rssi":-70,"#).as_bytes(), b"\r"]
                .concat();
        assert_eq!(Message::parse(&noisy), Ok(clean.clone()));
        assert_eq!(Message::parse(clean.to_json().as_bytes()), Ok(clean));
    }

    #[test]
    fn a_bad_message_is_refused_with_its_cause() {
        for (line, cause) in [
            ("Booting...".into(), "no JSON"),
            (ASK[..30].into(), "EOF"),
            (ASK.replace(":1,", ":2,"), "version 2"),
            (r#"{"v":2,"kind":"other"}"#.into(), "version 2"),
            (ASK.replace("4000", "0"), "rate_hz is 0"),
            (ASK.replace(r#""seq":0,"#, ""), "seq"),
            (
                r#"{"v":1,"type":"report","device":"a","seq":0,"charge":62,"counts":[]}"#.into(),
                "charge is 62",
            ),
            (" ".repeat(MAX_MESSAGE_BYTES) + ASK, "longer than"),
        ] {
            let refusal = Message::parse(line.as_bytes()).unwrap_err().to_string();
            assert!(refusal.contains(cause), "{refusal}");
        }
    }
}
