// The header, the tiles, the latency chart and the faults.

/** @import { Row, Status } from "./types.js" */
import { Plot, colour, ticks, timeSpan } from "./plot.js";
import { UNKNOWN, announce, counted, duration, find, fixed, scaled, short, write } from "./text.js";

/** @param {number[]} values */
const sum = (values) => values.reduce((total, value) => total + value, 0);

/** @param {Status} status */
export function drawHeader(status) {
  find("#simulated").hidden = !status.simulated;
  const failures = sum(Object.values(status.policy_faults ?? {}));
  const setup = [
    `Policy ${status.policy}${failures > 0 ? ` (failed in ${counted(failures, "block")})` : ""}`,
    scaled(status.center_hz, "Hz", 7),
    `${status.subchannels} × ${scaled(status.spacing_hz, "Hz")}`,
    `${scaled(status.block_s, "s")} blocks`,
  ];
  write(find("#setup"), setup.join(" · "));
  const { refusal } = status.reloads;
  announce(find("#refusal"), refusal === null ? "" : `The last reload was refused. ${refusal}`);
  const gainScale = status.meters ? "tx" : "rx";
  const relative = [
    status.power_is_relative ? "Watts are relative, as radio.tx_full_scale_dbm is not stated." : "",
    status.gains_are_relative
      ? `Gains are relative, as radio.${gainScale}_full_scale_dbm is not stated.`
      : "",
  ];
  announce(find("#relative"), relative.join(" ").trim());
}

/** @param {Status} status */
export function drawTiles(status) {
  const { latest, timing, devices } = status;
  write(find("#block"), latest ? latest.block.toLocaleString("en") : UNKNOWN);
  const simulated = status.simulated ? " simulated" : "";
  write(find("#uptime"), duration(Math.floor(status.blocks * status.block_s)) + simulated);

  const kind = status.simulated ? " (simulated)" : status.power_is_relative ? " (relative)" : "";
  write(find("#power-title"), `Power${kind}`);
  write(find("#power"), latest ? scaled(sum(latest.power_w) * latest.sent_share, "W") : UNKNOWN);
  const tones = (latest?.power_w ?? []).filter((power_w) => power_w > 1e-6 * status.total_w);
  write(find("#tones"), `on ${counted(tones.length, "subchannel")}`);

  const reporting = devices.filter((device) => device.state === "reporting");
  write(find("#reporting"), `${reporting.length} of ${devices.length}`);
  const low = devices.filter((device) => device.level === "low");
  write(find("#levels"), `${counted(low.length, "device")} low`);

  write(find("#airtime"), fixed(timing.airtime, 100, 1, "%"));
  write(find("#margin"), fixed(timing.margin_s, 1e3, 1, "ms"), (timing.margin_s ?? 0) < 0);
  const faults = sum(Object.values(status.faults));
  write(find("#fault-total"), faults.toLocaleString("en"), faults > 0);
  const dropped = [
    ...(status.dropped_records > 0 ? [counted(status.dropped_records, "record")] : []),
    ...(status.dropped_samples > 0 ? [counted(status.dropped_samples, "sample")] : []),
  ];
  write(find("#dropped"), `${dropped.join(", ") || "no records"} dropped`, dropped.length > 0);
}

/**
 * @param {Status} status
 * @param {Row[]} rows
 */
export function drawLatency(status, rows) {
  const span = status.meters ? "to decide a block" : "uplink to waveform";
  write(find("#latency"), `${span}; p99 ${fixed(status.timing.latency_p99_s, 1e3, 2, "ms")}`);
  // A logarithmic scale, so that one slow block does not flatten the rest.
  const decades = rows.map(({ latency_s }) => (latency_s === null ? null : Math.log10(1e3 * latency_s)));
  const known = decades.filter((decade) => decade !== null);
  const [least, most] = [Math.floor(Math.min(-1, ...known)), Math.ceil(Math.max(0, ...known))];
  const plot = new Plot(find("#latencies"), { x: timeSpan(rows), y: [least, most], left: 42 });
  plot.rules(ticks([least, most], 3).filter(Number.isInteger), (decade) => short(10 ** decade));
  plot.timeAxis(status);
  plot.line(
    rows.map(({ block }, index) => [block, decades[index] ?? null]),
    colour("ink"),
    1,
  );
}

/** @param {Status} status */
export function drawFaults(status) {
  drawCounts(find("#faults"), status.faults);
  find("#command").hidden = status.policy_faults === null;
  drawCounts(find("#policy-faults"), status.policy_faults ?? {});
}

/**
 * @param {Element} list
 * @param {Record<string, number>} counts
 */
export function drawCounts(list, counts) {
  Object.entries(counts).forEach(([kind, count], index) => {
    const entry = list.children[index] ?? list.appendChild(document.createElement("div"));
    if (!entry.firstChild) entry.append(document.createElement("dt"), document.createElement("dd"));
    write(find("dt", entry), kind.replace("_", " "));
    write(find("dd", entry), count.toLocaleString("en"), count > 0);
  });
}
