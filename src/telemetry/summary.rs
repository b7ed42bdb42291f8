//! What a run or a replay found, printed at its end.

use super::{Snapshot, Status, table};
use crate::pipeline::PipelineHandle;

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
    if let Some((airtime, latency_s)) = metrics.airtime().zip(metrics.latency.quantile_s(0.99)) {
        lines.push(format!(
            "power on the air {:.1} % of the time; p99 latency {:.2} ms",
            100.0 * airtime,
            1e3 * latency_s
        ));
        lines.push(format!("radio faults: {}", table::faults(&snapshot)));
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
