//! The snapshot in Prometheus's text format.

use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet, prometheus_text};
use prometheus_client::metrics::MetricType::{self, Counter, Gauge};
use prometheus_client::registry::Registry;
use wptd_dsp::BatteryLevel;

use crate::links::LinkStatus;
use crate::telemetry::{DeviceMeter, DeviceSnapshot, Health, SlotSnapshot, Snapshot};

type LabelPairs<'a> = Vec<(&'static str, &'a str)>;

pub(super) fn text(snapshot: Snapshot) -> Result<String, fmt::Error> {
    let mut registry = Registry::with_prefix("wptd");
    registry.register_collector(Box::new(SnapshotCollector(snapshot)));
    let mut text = String::new();
    prometheus_text::encode(&mut text, &registry)?;
    Ok(text)
}

#[derive(Debug)]
struct SnapshotCollector(Snapshot);

impl Collector for SnapshotCollector {
    fn encode(&self, encoder: DescriptorEncoder) -> fmt::Result {
        let mut out = Families(encoder);
        run(&self.0, &mut out)?;
        radio(&self.0, &mut out)?;
        time_slots(&self.0, &mut out)?;
        meters(&self.0, &mut out)?;
        devices(&self.0, &mut out)
    }
}

fn run(snapshot: &Snapshot, out: &mut Families) -> fmt::Result {
    let word = |flag: bool| if flag { "true" } else { "false" };
    let labels = vec![
        ("release", snapshot.release.as_str()),
        ("policy", snapshot.policy.as_str()),
        ("simulated", word(snapshot.simulated)),
        ("power_is_relative", word(snapshot.power_is_relative)),
        ("gains_are_relative", word(snapshot.gains_are_relative)),
    ];
    out.add(Gauge, "info", "Always 1. The labels describe the run.", [(labels, 1.0)])?;
    out.gauge("healthy", "1 while blocks are coming.", f64::from(snapshot.health == Health::Running))?;
    out.gauge("start_time_seconds", "When the run started, in Unix time.", snapshot.started_unix_s)?;
    out.counter("blocks", "Blocks decided.", snapshot.blocks)?;
    let age_s = snapshot.latest.as_ref().map(|latest| latest.age_s);
    out.gauge("block_age_seconds", "The time since the newest block.", age_s)?;
    out.counter("dropped_records", "Records that a slow reader did not get.", snapshot.dropped_records)?;
    out.counter("dropped_lines", "Text lines that a slow reader did not get.", snapshot.dropped_lines)?;
    out.counter("dropped_samples", "Samples that a slow disk did not get.", snapshot.dropped_samples)?;
    let faults = snapshot.policy_faults.iter().flatten();
    let faults = faults.map(|(kind, &count)| (vec![("kind", kind.as_str())], count as f64));
    out.add(Counter, "policy_faults", "Blocks that the policy command left to the config's policy.", faults)?;
    let reloads = &snapshot.reloads;
    let results = [("applied", reloads.applied), ("refused", reloads.refused)];
    let results = results.map(|(result, count)| (vec![("result", result)], count as f64));
    out.add(Counter, "reloads", "Reloads of the config.", results)?;
    out.gauge("reload_refused", "1 if the last reload was refused.", f64::from(reloads.refusal.is_some()))
}

fn radio(snapshot: &Snapshot, out: &mut Families) -> fmt::Result {
    let (latest, timing) = (snapshot.latest.as_ref(), &snapshot.timing);
    out.gauge("power_budget_watts", "The setting of power.total_w.", snapshot.total_w)?;
    let sent_w = latest.map(|latest| latest.sent_share * latest.power_w.iter().sum::<f64>());
    out.gauge("power_sent_watts", "The power of the newest waveform.", sent_w)?;
    out.counter("backed_off_blocks", "Blocks sent weaker so as not to clip.", snapshot.backed_off_blocks)?;
    out.gauge("airtime_ratio", "The share of the run for which power was on the air.", timing.airtime)?;
    let help = "How long before its block's end the newest allocation was ready.";
    out.gauge("timing_margin_seconds", help, timing.margin_s)?;
    let faults = snapshot.faults.iter().map(|(kind, &count)| (vec![("kind", kind.as_str())], count as f64));
    out.add(Counter, "radio_faults", "Radio faults.", faults)?;

    let (help, buckets) = ("From an uplink's last sample to its waveform.", &timing.latencies.buckets);
    let count = buckets.iter().map(|(_, count)| count).sum();
    let mut histogram = out.0.encode_descriptor("latency_seconds", help, None, MetricType::Histogram)?;
    histogram.encode_histogram::<NoLabelSet>(timing.latencies.sum_s, count, buckets, None)
}

/// These have series only under time sharing.
fn time_slots(snapshot: &Snapshot, out: &mut Families) -> fmt::Result {
    let slots = snapshot.latest.as_ref().and_then(|latest| latest.slots.as_deref()).unwrap_or_default();
    let indices: Vec<String> = (0..slots.len()).map(|index| index.to_string()).collect();
    let mut each = |metric, help, value: fn(&SlotSnapshot) -> f64| {
        let series =
            indices.iter().zip(slots).map(|(index, slot)| (vec![("slot", index.as_str())], value(slot)));
        out.add(Gauge, metric, help, series)
    };
    each("time_slot_share_ratio", "A slot's share of the time in the newest plan.", |slot| slot.share)?;
    each("time_slot_power_watts", "The power while the slot is on.", |slot| slot.power_w)?;
    each("time_slot_subchannel", "The slot's subchannel.", |slot| slot.subchannel as f64)
}

/// These have series only under meter feedback.
fn meters(snapshot: &Snapshot, out: &mut Families) -> fmt::Result {
    let meters = || snapshot.meters.iter();
    let sweeps = meters().map(|meters| (vec![], meters.sweep_blocks as f64));
    out.add(Counter, "sweep_blocks", "Blocks that were sweeps for the meters.", sweeps)?;
    let accepted = meters().map(|meters| (vec![], meters.accepted as f64));
    out.add(Counter, "messages_accepted", "Messages that the node took from devices.", accepted)?;
    let refused = meters().flat_map(|meters| &meters.refused);
    let refused = refused.map(|(reason, &count)| (vec![("reason", reason.as_str())], count as f64));
    out.add(Counter, "messages_refused", "Messages that changed nothing.", refused)?;
    let mut each = |kind, metric, help, value: fn(&LinkStatus) -> f64| {
        let links = meters().flat_map(|meters| &meters.links);
        out.add(kind, metric, help, links.map(|link| (vec![("link", link.name.as_str())], value(link))))
    };
    each(Gauge, "link_connected", "1 while the link is open.", |link| link.connected.into())?;
    each(Counter, "link_reconnections", "How often the link was opened again.", |link| {
        link.reconnections as f64
    })?;
    each(Counter, "link_messages", "Messages that came over the link, refused ones too.", |link| {
        link.messages as f64
    })?;

    let devices = || {
        let all = snapshot.devices.iter();
        all.filter_map(|device| Some((("device", device.name.as_str()), device.meter.as_ref()?)))
    };
    let problems =
        devices().filter_map(|(name, meter)| Some((vec![name, ("problem", meter.problem.as_deref()?)], 1.0)));
    out.add(Gauge, "device_meter_problem", "1 for what is wrong with the device's meter.", problems)?;
    let mut each = |metric, help, value: fn(&DeviceMeter) -> Option<f64>| {
        out.add(Gauge, metric, help, devices().filter_map(|(name, meter)| Some((vec![name], value(meter)?))))
    };
    each("device_meter_relative", "1 if the device's gains and watts lack a scale.", |meter| {
        Some(meter.relative.into())
    })?;
    each("device_meter_age_seconds", "The time since its channel was measured.", |meter| meter.age_s)?;
    each("device_meter_error_ratio", "How far its last report was from the prediction.", |meter| {
        meter.prediction_error
    })
}

fn devices(snapshot: &Snapshot, out: &mut Families) -> fmt::Result {
    let devices = || snapshot.devices.iter().map(|device| (("device", device.name.as_str()), device));
    let slots = devices().flat_map(|(name, device)| {
        device.slots.named().map(|(held, count)| (vec![name, ("held", held)], count as f64))
    });
    out.add(Counter, "device_slots", "A device's uplink slots, by what they held.", slots)?;
    let levels = devices().flat_map(|(name, device)| {
        let is_at = |level| f64::from(device.level.as_deref() == Some(level));
        BatteryLevel::ALL.map(BatteryLevel::name).map(|level| (vec![name, ("level", level)], is_at(level)))
    });
    out.add(Gauge, "device_level", "1 for the battery level that the node assumes.", levels)?;
    let states = devices().map(|(name, device)| (vec![name, ("state", device.state.as_str())], 1.0));
    out.add(Gauge, "device_state", "1 for the state that the device is in.", states)?;

    let mut each = |kind, metric, help, value: fn(&DeviceSnapshot) -> Option<f64>| {
        out.add(kind, metric, help, devices().filter_map(|(name, device)| Some((vec![name], value(device)?))))
    };
    each(Gauge, "device_gain_ratio", "The strongest gain in the newest block's report.", |device| {
        device.gains.iter().copied().reduce(f64::max)
    })?;
    each(Gauge, "device_cfo_hertz", "How far its newest reply lay above the carrier.", |d| d.cfo_hz)?;
    each(Gauge, "device_rf_watts", "The estimated RF power at the device's antenna.", |d| d.rf_w)?;
    each(Counter, "device_rf_joules", "The estimated RF energy at its antenna.", |d| Some(d.rf_j))?;
    each(Gauge, "device_harvest_watts", "The same as wptd_device_rf_watts: RF, not DC.", |d| d.rf_w)?;
    each(Counter, "device_harvest_joules", "The same as wptd_device_rf_joules_total.", |d| Some(d.rf_j))?;
    each(Gauge, "device_dc_watts", "The DC power expected of the device's harvester.", |d| d.dc_w)?;
    each(Counter, "device_dc_joules", "The DC energy expected of its harvester.", |d| d.dc_j)?;
    each(Gauge, "device_out_of_reach", "1 if no slot can charge the device.", |d| {
        Some(d.out_of_reach.into())
    })?;
    each(Gauge, "device_charge_ratio", "The device's fine battery reading.", |device| device.charge)?;
    each(Gauge, "device_time_to_empty_seconds", "By the trend of its reports.", |d| {
        d.battery.time_to_empty_s
    })?;
    each(Counter, "device_outages", "How often it fell silent when low.", |d| {
        Some(d.battery.outages as f64)
    })?;
    each(Gauge, "device_simulated_charge_ratio", "A simulated device's true charge.", |d| {
        d.simulated_charge
    })?;
    each(Gauge, "device_simulated_time_to_empty_seconds", "By the trend of its true charge.", |d| {
        d.simulated_battery.as_ref()?.time_to_empty_s
    })?;
    each(Counter, "device_simulated_outages", "How often it really ran empty.", |d| {
        Some(d.simulated_battery.as_ref()?.outages as f64)
    })?;
    each(
        Counter,
        "device_simulated_dc_harvest_joules",
        "The DC energy that its harvester really gave.",
        |d| d.simulated_dc_harvest_j,
    )
}

struct Families<'a>(DescriptorEncoder<'a>);

impl Families<'_> {
    fn add<'a>(
        &mut self,
        kind: MetricType,
        name: &str,
        help: &str,
        series: impl IntoIterator<Item = (LabelPairs<'a>, f64)>,
    ) -> fmt::Result {
        let mut family = self.0.encode_descriptor(name, help, None, kind)?;
        series.into_iter().try_for_each(|(labels, value)| {
            let encode = |metric: &mut MetricEncoder| match kind {
                Counter => metric.encode_counter::<NoLabelSet, _, u64>(&value, None),
                _ => metric.encode_gauge(&value),
            };
            if labels.is_empty() { encode(&mut family) } else { encode(&mut family.encode_family(&labels)?) }
        })
    }

    /// A value that is not known yet has no series.
    fn gauge(&mut self, name: &str, help: &str, value: impl Into<Option<f64>>) -> fmt::Result {
        let mut metric = self.0.encode_descriptor(name, help, None, Gauge)?;
        value.into().map_or(Ok(()), |value| metric.encode_gauge(&value))
    }

    fn counter(&mut self, name: &str, help: &str, count: u64) -> fmt::Result {
        self.0
            .encode_descriptor(name, help, None, Counter)?
            .encode_counter::<NoLabelSet, _, u64>(&count, None)
    }
}
