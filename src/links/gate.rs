//! Keeps a flood out of the node's queue, with a token bucket for each device of the config.
//!
//! Unknown names and repeats take no token, so they cannot crowd out a device's real messages.

use std::collections::{HashMap, VecDeque};
use std::mem::{Discriminant, discriminant};
use std::time::{Duration, Instant};

use wptd_meter::{Answer, Ask, Message, MeterReport, Refusal};

/// Over twice what the node takes of a device's asks, which leaves room for its reports.
const MESSAGES_PER_S: f64 = 10.0;
const BURST: f64 = 50.0;
/// A device that restarts repeats its numbers, but not this soon.
const REPEAT_WINDOW: Duration = Duration::from_millis(500);

#[derive(Default)]
pub struct Gate {
    buckets: HashMap<String, Bucket>,
}

#[derive(Default)]
struct Bucket {
    /// The tokens that have been taken and not yet replaced.
    used: f64,
    refilled: Option<Instant>,
    /// The time, type and number of each message that passed within [`REPEAT_WINDOW`].
    recent: VecDeque<(Instant, (Discriminant<Message>, u32))>,
}

impl Gate {
    pub fn set_devices(&mut self, names: &[String]) {
        let mut old = std::mem::take(&mut self.buckets);
        self.buckets =
            names.iter().map(|name| (name.clone(), old.remove(name).unwrap_or_default())).collect();
    }

    pub fn admit(&mut self, now: Instant, message: &Message) -> Result<(), Refusal> {
        let unknown = || Refusal::UnknownDevice(crate::text::excerpt(message.device()));
        let bucket = self.buckets.get_mut(message.device()).ok_or_else(unknown)?;
        let (Message::Ask(Ask { seq, .. })
        | Message::Answer(Answer { seq, .. })
        | Message::Report(MeterReport { seq, .. })) = *message;
        let identity = (discriminant(message), seq);
        bucket.recent.retain(|&(passed, _)| now - passed < REPEAT_WINDOW);
        if bucket.recent.iter().any(|&(_, earlier)| earlier == identity) {
            return Err(Refusal::Duplicate);
        }
        let idle_s = bucket.refilled.replace(now).map_or(0.0, |last| (now - last).as_secs_f64());
        bucket.used = (bucket.used - idle_s * MESSAGES_PER_S).max(0.0);
        if bucket.used + 1.0 > BURST {
            return Err(Refusal::Flood);
        }
        bucket.used += 1.0;
        bucket.recent.push_back((now, identity));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ask(device: &str, seq: u32) -> Message {
        Message::Ask(Ask { device: device.into(), seq, ..Ask::default() })
    }

    fn gate() -> Gate {
        let mut gate = Gate::default();
        gate.set_devices(&["a".into(), "b".into()]);
        gate
    }

    /// A thousand messages a second for 10 s, with a real ask of `b` each second. Gives how many passed.
    fn flood(message: impl Fn(u32) -> Message) -> usize {
        let (mut gate, start) = (gate(), Instant::now());
        let passes = |&ms: &u32| {
            let now = start + Duration::from_millis(ms.into());
            if ms % 1000 == 999 {
                assert_eq!(gate.admit(now, &ask("b", ms)), Ok(()));
            }
            gate.admit(now, &message(ms)).is_ok()
        };
        (0..10_000).filter(passes).count()
    }

    #[test]
    fn a_flood_gets_its_burst_and_its_rate_and_crowds_out_no_device() {
        assert_eq!(flood(|ms| ask("a", ms)), 50 + 99);
        assert_eq!(flood(|ms| ask(&format!("stranger {ms}"), 0)), 0);
        assert_eq!(flood(|_| ask("b", 7)), 20);
    }

    #[test]
    fn the_devices_follow_a_reload() {
        let (mut gate, now) = (gate(), Instant::now());
        assert_eq!(gate.admit(now, &ask("b", 0)), Ok(()));
        gate.set_devices(&["b".into(), "c".into()]);
        assert_eq!(gate.admit(now, &ask("a", 0)), Err(Refusal::UnknownDevice("a".into())));
        assert_eq!(gate.admit(now, &ask("b", 0)), Err(Refusal::Duplicate));
        assert_eq!(gate.admit(now, &ask("c", 0)), Ok(()));
    }
}
