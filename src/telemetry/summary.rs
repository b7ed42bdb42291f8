//! What a run or a replay found, printed at its end.

use super::{Snapshot, Status, table};
use crate::pipeline::PipelineHandle;
use crate::text::printable;

pub fn summary(status: &Status, handle: &PipelineHandle) -> String {
    let (config, metrics) = (handle.config(), handle.metrics());
    let mut lines = vec![format!(
        "summary: {} blocks ({:.1} s), {} reports from {} of {} devices",
        status.blocks,
        status.blocks as f64 * config.air.block_s,
        status.total(|slots| slots.reports),
        status.slots.iter().filter(|slots| slots.reports > 0).count(),
        config.devices.len(),
    )];
    let snapshot = Snapshot::new(status, handle);
    if let Some(meters) = &snapshot.meters {
        lines.push(format!("{} blocks were sweeps; {}", meters.sweep_blocks, meters.messages()));
    } else {
        lines.push(format!(
            "other slots: {} silent, {} garbled, {} miscounted, {} lost",
            status.total(|slots| slots.silent),
            status.total(|slots| slots.garbled),
            status.total(|slots| slots.miscount),
            status.total(|slots| slots.lost),
        ));
    }
    if let Some(score) = status.against_truth {
        lines.push(format!(
            "simulated devices sent {}: {} read exactly, {} wrong",
            score.sent, score.right, score.wrong
        ));
    }
    lines.extend(outages(&snapshot));
    if let Some(faults) = &snapshot.policy_faults {
        lines.push(format!("policy command faults: {}", table::counts(faults)));
    }
    if let Some((airtime, latency_s)) = metrics.airtime().zip(metrics.latency.quantile_s(0.99)) {
        lines.push(format!(
            "power on the air {:.1} % of the time; p99 latency {:.2} ms",
            100.0 * airtime,
            1e3 * latency_s
        ));
        lines.push(format!("radio faults: {}", table::counts(&snapshot.faults)));
    }
    let dropped = |what| format!("{what} were dropped {}", metrics.drop_cause());
    for (count, what) in [
        (status.backed_off_blocks, "blocks were sent at lower power so as not to clip"),
        (metrics.dropped_records.get(), &dropped("records")),
        (metrics.dropped_lines.get(), &dropped("text lines")),
        (metrics.dropped_samples.get(), "samples were dropped for a slow disk"),
    ] {
        if count > 0 {
            lines.push(format!("{count} {what}"));
        }
    }
    lines.join("\n  ")
}

/// Which batteries ran empty, in the order in which they did. Without the simulator, the node can only infer it.
fn outages(snapshot: &Snapshot) -> Option<String> {
    let is_simulated = snapshot.devices.iter().any(|device| device.simulated_battery.is_some());
    let mut emptied = Vec::from_iter(snapshot.devices.iter().filter_map(|device| {
        let battery = device.simulated_battery.as_ref().unwrap_or(&device.battery);
        Some((battery.first_outage_s?, battery.outages, printable(&device.name)))
    }));
    emptied.sort_by(|a, b| a.0.total_cmp(&b.0));
    let listed = emptied.iter().map(|(time_s, outages, name)| match outages {
        1 => format!("{name} at {time_s:.1} s"),
        _ => format!("{name} at {time_s:.1} s ({outages} times in all)"),
    });
    let listed = if emptied.is_empty() { "none".into() } else { listed.collect::<Vec<_>>().join(", ") };
    let title = if is_simulated {
        "simulated batteries that ran empty"
    } else {
        "batteries that seem to have run empty, as they fell silent when low"
    };
    (snapshot.blocks > 0).then(|| format!("{title}: {listed}"))
}
