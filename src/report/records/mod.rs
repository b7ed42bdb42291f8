//! Turns block records and traces into steps.

mod line;

use std::io::Read;

use self::line::{Line, Report};
use super::History;
use super::lines::JsonLines;
use super::step::{DeviceStep, Step};
use crate::error::{Error, Result};
use crate::telemetry::battery::{BatterySample, BatteryTruth};

/// News from a meter that is no fault.
const GOOD_NEWS: [&str; 2] = ["found", "moved"];

/// What stands in for the keys that records of the first release lack.
pub struct Assumed {
    pub block_s: f64,
    /// They are used for records with as many devices.
    pub names: Vec<String>,
}

/// Reads `input` to its end. Returns its history, and what kind of input it was.
pub fn read_records(input: impl Read + 'static, assumed: Assumed) -> Result<(History, &'static str)> {
    let mut lines = JsonLines::new(input)?;
    let mut reader =
        Reader { block_s: assumed.block_s, assumed, before: None, held: Vec::new(), seen: Seen::default() };
    let mut history = History::default();
    // A record's length is the time until the next, so each waits for that.
    let mut waiting: Option<(Line, u64)> = None;
    loop {
        let next: Option<Line> = lines.next()?;
        next.iter().try_for_each(Line::check).map_err(|error| error.at(format!("line {}", lines.number)))?;
        if let Some((line, number)) = waiting.take() {
            history
                .add(reader.step(line, next.as_ref()))
                .map_err(|error| error.at(format!("line {number}")))?;
        }
        let Some(next) = next else { break };
        waiting = Some((next, lines.number));
    }
    if history.runs() == 0 {
        let cause = if lines.warning().is_some() { "it holds no whole record" } else { "it holds no record" };
        return Err(Error::Input(format!(
            "{cause}; make some with `wptd run --jsonl` or `wptd simulate --trace`"
        )));
    }
    lines.warning().inspect(|warning| tracing::warn!("{warning}"));
    history.notes.extend(lines.warning().into_iter().chain(reader.notes()));
    Ok((history, if reader.seen.records { "Block records" } else { "Trace" }))
}

struct Reader {
    assumed: Assumed,
    /// The newest length of a block.
    block_s: f64,
    before: Option<Place>,
    /// Each device's name and battery in the record before. With meters, most records say nothing of a device.
    held: Vec<(String, BatterySample)>,
    seen: Seen,
}

/// Where a line stands in its run.
#[derive(Clone, Copy)]
struct Place {
    block: u64,
    time_s: f64,
    is_trace: bool,
    is_trace_start: bool,
}

/// What some line has had, or lacked.
#[derive(Default)]
struct Seen {
    records: bool,
    no_time: bool,
    no_names: bool,
    no_load: bool,
    rf: bool,
}

impl Place {
    /// Whether this goes on with the run of `before`. A trace's start shares its block with the line after it.
    fn follows(self, before: Place) -> bool {
        self.is_trace == before.is_trace
            && !self.is_trace_start
            && self.time_s > before.time_s
            && (self.is_trace || self.block > before.block)
    }
}

impl Reader {
    fn place(&self, line: &Line) -> Place {
        Place {
            block: line.block,
            time_s: line.time_s.unwrap_or(line.block as f64 * self.assumed.block_s),
            is_trace: line.trace.is_some(),
            is_trace_start: line.trace.is_some() && line.blocks == 0,
        }
    }

    fn step(&mut self, mut line: Line, next: Option<&Line>) -> Step {
        let place = self.place(&line);
        let before = self.before.replace(place).filter(|&before| place.follows(before));
        let mut step = Step {
            read_s: place.time_s,
            starts_run: before.is_none(),
            policy: line.policy.take(),
            names: line.names.take().unwrap_or_else(|| self.names(line.device_count())),
            ..Step::default()
        };
        if place.is_trace {
            step.span_s = before.map_or(place.time_s, |before| before.time_s)..place.time_s;
            step.blocks = line.blocks;
            step.devices = traced_devices(&line);
        } else {
            if let Some(next) = next.map(|next| self.place(next)).filter(|next| next.follows(place)) {
                self.block_s = (next.time_s - place.time_s) / (next.block - place.block) as f64;
            }
            step.span_s = place.time_s..place.time_s + self.block_s;
            step.blocks = 1;
            step.devices = self.devices(&line, &step);
            note_faults(&mut step, &line, before.map_or(0, |before| place.block - before.block - 1));
            self.seen.records = true;
            self.seen.no_time |= line.time_s.is_none();
        }
        let share = line.sent_share.unwrap_or(1.0);
        step.power_w = line.power_w;
        step.power_w.iter_mut().for_each(|power_w| *power_w *= share);
        step
    }

    fn names(&mut self, count: usize) -> Vec<String> {
        if self.assumed.names.len() == count {
            return self.assumed.names.clone();
        }
        self.seen.no_names = true;
        (0..count).map(|index| format!("device-{index}")).collect()
    }

    fn devices(&mut self, line: &Line, step: &Step) -> Vec<DeviceStep> {
        let has_meters = line.sweep.is_some();
        let mut devices = vec![DeviceStep::default(); step.names.len()];
        if has_meters && !step.starts_run {
            for (index, (device, name)) in devices.iter_mut().zip(&step.names).enumerate() {
                let is_same = |held: &&(String, BatterySample)| held.0 == *name;
                let held = self.held.get(index).filter(is_same).or_else(|| self.held.iter().find(is_same));
                device.battery = held.map(|held| held.1).unwrap_or_default();
            }
        }
        for report in &line.reports {
            let device = &mut devices[report.device];
            device.battery =
                BatterySample { level: Some(report.level.0), charge: report.charge, ..Default::default() };
            if line.simulated.is_empty() && line.expected.is_empty() {
                device.rf_w = Some(reported_rf_w(report, line));
                self.seen.rf = true;
            }
        }
        for missing in &line.missing {
            devices[missing.device].battery = BatterySample {
                level: missing.level.map(|level| level.0),
                seems_empty: missing.state == "hibernating",
                is_unheard: ["held", "hibernating", "silent"].contains(&missing.state.as_str()),
                ..Default::default()
            };
        }
        if has_meters {
            self.held = step.names.iter().cloned().zip(devices.iter().map(|device| device.battery)).collect();
        }
        // With pilots, a record's energies are those since the pilot before, and the first has none.
        let mean_w = |energy_j: f64| (has_meters || line.block > 0).then_some(energy_j / self.block_s);
        for (index, device) in devices.iter_mut().enumerate() {
            let simulated = line.simulated.get(index);
            device.battery.truth =
                simulated.map(|s| BatteryTruth { charge: s.charge, is_empty: s.hibernating });
            match simulated {
                Some(simulated) => {
                    device.dc_harvest_w = mean_w(simulated.harvested_j);
                    device.load_w = simulated.load_j.and_then(mean_w);
                    self.seen.no_load |= simulated.load_j.is_none();
                }
                None => device.expected_dc_w = line.expected.get(index).and_then(|expected| expected.dc_w),
            }
        }
        devices
    }

    fn notes(&self) -> impl Iterator<Item = String> {
        let Seen { no_time, no_names, no_load, rf, .. } = self.seen;
        let block_s = self.assumed.block_s;
        let notes = [
            (
                no_time,
                format!(
                    "These records have no time, so a block is taken as {block_s} s; --set air.block_s changes that."
                ),
            ),
            (no_names, "These records have no names; the run's --config supplies them.".into()),
            (no_load, "These records do not tell the load.".into()),
            (rf, "RF power counts only the subchannels that a device reported, so it reads low.".into()),
        ];
        notes.into_iter().filter_map(|(holds, note)| holds.then_some(note))
    }
}

fn traced_devices(line: &Line) -> Vec<DeviceStep> {
    let devices = line.devices.iter().map(|device| {
        let truth = Some(BatteryTruth { charge: device.charge, is_empty: device.hibernating });
        DeviceStep {
            battery: BatterySample { truth, ..Default::default() },
            dc_harvest_w: Some(device.dc_harvest_w),
            load_w: Some(device.load_w),
            ..Default::default()
        }
    });
    devices.collect()
}

/// The power at a device's antenna from the subchannels that it reported.
fn reported_rf_w(report: &Report, line: &Line) -> f64 {
    let sent_w = report.subchannels.iter().map(|&subchannel| line.power_w.get(subchannel).unwrap_or(&0.0));
    line.sent_share.unwrap_or(1.0)
        * sent_w.zip(&report.gains).map(|(power_w, gain)| power_w * gain).sum::<f64>()
}

/// `skipped` blocks before this one have no record.
fn note_faults(step: &mut Step, line: &Line, skipped: u64) {
    line.missing.iter().for_each(|missing| step.note_slot(&missing.slot, &missing.state));
    let events = line.events.iter().filter(|news| !GOOD_NEWS.contains(&news.event.as_str()));
    step.faults.extend(events.map(|news| (format!("meter: {}", news.event), 1)));
    step.faults.extend(line.faults.iter().map(|(name, &count)| (format!("radio: {name}"), count)));
    step.faults.extend(line.policy_fault.iter().map(|name| (format!("policy command: {name}"), 1)));
    step.faults.extend(line.sent_share.map(|_| ("sent weaker so as not to clip".into(), 1)));
    step.faults.extend((skipped > 0).then(|| ("blocks without a record".into(), skipped)));
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// Each `?` is a number.
    const LINES: [&str; 3] = [
        r#"{"block":?,"power_w":[?,?],"reports":[{"device":?,"level":"low","subchannels":[?],"gains":[?],"charge":?}]}"#,
        r#"{"block":?,"time_s":?,"power_w":[?],"names":["a","b"],"sweep":false,"faults":{"late":?},"sent_share":?,"simulated":[{"charge":1,"hibernating":true,"harvested_j":?,"load_j":?}]}"#,
        r#"{"trace":1,"block":?,"blocks":?,"time_s":?,"power_w":[],"devices":[{"charge":0,"hibernating":false,"dc_harvest_w":?,"load_w":?}]}"#,
    ];
    const ODD_NUMBERS: [&str; 7] = ["2", "255", "18446744073709551615", "1e12", "1e308", "1e-320", "-1"];

    fn line() -> impl Strategy<Value = String> {
        let number = prop_oneof![4 => Just("0"), 4 => Just("1"), 1 => prop::sample::select(&ODD_NUMBERS[..])];
        (prop::sample::select(&LINES[..]), prop::collection::vec(number, 8)).prop_map(|(line, numbers)| {
            numbers.iter().fold(format!("{line}\n"), |line, number| line.replacen('?', number, 1))
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_numbers_give_sound_bins_or_a_refusal_that_names_the_line(lines in prop::collection::vec(line(), 1..6)) {
            let assumed = Assumed { block_s: 0.1, names: Vec::new() };
            match read_records(std::io::Cursor::new(lines.concat()), assumed) {
                Ok((history, _)) => {
                    let spans_s: Vec<[f64; 2]> = serde_json::from_value(history.json()["spans_s"].take()).unwrap();
                    prop_assert!(!spans_s.is_empty() && spans_s.iter().all(|[from_s, until_s]| from_s <= until_s));
                }
                Err(error) => prop_assert!(error.to_string().starts_with("line "), "{error}"),
            }
        }
    }
}
