// A row for each device: its battery over time, and its harvest against its load.

/** @import { Power, Report, ReportDevice } from "./types.js" */
import { chargeRange, describeBattery, drawBattery, outlookOf } from "../page/batteries.js";
import { colour, roundUp } from "../page/plot.js";
import { UNKNOWN, announce, duration, fill, find, scaled, write } from "../page/text.js";
import { markRuns, timePlot } from "./axes.js";

const ROW_GUTTER = 50;
/** Single blocks swing too widely to read, so a power is a mean over this many, or over a tenth of a short run. */
const MEAN_BLOCKS = 300;

/**
 * The best that is known of a device's harvest, and what it is.
 * @param {ReportDevice} device
 * @returns {[title: string, harvest?: Power]}
 */
function harvestOf({ powers }) {
  if (powers.dc_harvest_w) return ["Sim. DC harvest", powers.dc_harvest_w];
  return powers.expected_dc_w
    ? ["Expected DC harvest", powers.expected_dc_w]
    : ["Est. RF at antenna", powers.rf_w];
}

/**
 * A centred moving mean over time, which breaks where the power is not known.
 * @param {Report} report
 * @param {Power | undefined} power
 * @returns {[time_s: number, mean_w: number | null][]}
 */
function smoothed({ spans_s, blocks }, power) {
  const series = power?.series ?? [];
  const reach = Math.floor((series.length * Math.min(0.1, MEAN_BLOCKS / Math.max(1, blocks))) / 2);
  return series.map((power_w, bin) => {
    let [energy_j, time_s] = [0, 0];
    for (let near = bin - reach; near <= bin + reach; near++) {
      const [near_w, [from_s, until_s]] = [series[near] ?? null, spans_s[near] ?? [0, 0]];
      if (near_w !== null)
        [energy_j, time_s] = [energy_j + near_w * (until_s - from_s), time_s + until_s - from_s];
    }
    const [from_s, until_s] = spans_s[bin] ?? [0, 0];
    return [(from_s + until_s) / 2, power_w === null ? null : energy_j / time_s];
  });
}

/** @param {ReportDevice} device */
function outagesOf(device) {
  const { outages, first_outage_s } = outlookOf(device);
  if (first_outage_s === null) return "";
  const what = device.simulated_battery ? "ran empty" : "silent when low";
  return `${what} at ${duration(first_outage_s)}${outages > 1 ? ` (${outages} times)` : ""}`;
}

/** @param {Report} report */
export function drawDeviceRows(report) {
  const lines = report.devices.map((device) =>
    [harvestOf(device)[1], device.powers.load_w].map((power) => smoothed(report, power)),
  );
  const highest = lines.flat().map((points) => Math.max(0, ...points.map(([, power_w]) => power_w ?? 0)));
  const top_w = roundUp(Math.max(0, ...highest));
  fill(find("#device-list"), "#device", report.devices.length).forEach((row, index) => {
    const [device, [harvests = [], loads = []] = []] = [report.devices[index], lines[index]];
    if (!device) return;
    row.id = `device-${index}`;
    describeBattery(row, device);
    // A trace does not tell what the node believed.
    find(".level", row).hidden = report.kind === "Trace";
    write(find(".state", row), device.left_s === null ? "" : `until ${duration(device.left_s)}`);
    announce(find(".outages", row), outagesOf(device));
    const [[title, harvest], load] = [harvestOf(device), device.powers.load_w];
    write(find(".harvest-title", row), title);
    write(find(".harvest", row), harvest ? scaled(harvest.mean, "W") : UNKNOWN);
    announce(find(".load", row), load ? `load ${scaled(load.mean, "W")}` : "");

    const layout = { left: ROW_GUTTER, axis: row.matches(":last-child, :nth-child(6n)") };
    const battery = timePlot(find(".battery", row), report, { y: chargeRange(device.series), ...layout });
    drawBattery(battery, report.spans_s, device.series);
    const powers = timePlot(find(".harvests", row), report, { y: [0, top_w], ...layout });
    powers.rules([0, top_w], (power_w) => scaled(power_w, "W"));
    powers.line(loads, colour("load"), 1.5);
    powers.line(harvests, colour("ink"), 1.5);
    for (const plot of [battery, powers]) markRuns(plot, report);
  });
}
