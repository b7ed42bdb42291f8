// The charts of the whole network: all batteries, the allocation, the power and the faults.

/** @import { Range } from "../page/types.js" */
/** @import { Report } from "./types.js" */
import { EMPTY_FLAG, chargesOf, neediestFirst, outlookOf } from "../page/batteries.js";
import { colour, roundUp, ticks } from "../page/plot.js";
import { fill, find, scaled, write } from "../page/text.js";
import { drawPicture, markRuns, timePlot } from "./axes.js";

/** Okabe and Ito's palette for colour-blind readers, with the ink in place of black and without its yellow. */
const LINE_COLOURS = ["#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "ink"];

/**
 * Every charge in one chart. The neediest devices get the colours.
 * @param {Report} report
 */
export function drawCharges(report) {
  const lines = neediestFirst(report.devices)
    .map(([, { name, series }]) => ({ name, charges: chargesOf(series) }))
    .filter(({ charges }) => charges.some((extremes) => extremes !== null));
  find("#charge-chart").hidden = lines.length === 0;
  if (lines.length === 0) return;
  const some = `: the ${lines.length} with fine readings`;
  write(find("#charges-title"), `Batteries over time${lines.length < report.devices.length ? some : ""}`);
  const stroke = (/** @type {number} */ rank) => {
    const name = LINE_COLOURS[rank] ?? "faint";
    return name.startsWith("#") ? name : colour(name);
  };
  const keys = fill(find("#charge-keys"), "#key", Math.min(lines.length, LINE_COLOURS.length + 1));
  keys.forEach((key, rank) => {
    const others = lines.length - LINE_COLOURS.length;
    write(key, rank === LINE_COLOURS.length && others > 1 ? `${others} others` : (lines[rank]?.name ?? ""));
    key.style.setProperty("--key", stroke(rank));
  });
  const plot = timePlot(find("#charges"), report, { y: [0, 100] });
  plot.rules([0, 20, 40, 60, 80, 100], (percent) => `${percent} %`);
  markRuns(plot, report);
  for (const [rank, { charges }] of [...lines.entries()].reverse()) {
    plot.extremes(report.spans_s, charges, stroke(rank), rank < LINE_COLOURS.length ? 1.8 : 1);
  }
}

/** @param {Report} report */
export function drawAllocation(report) {
  const { subchannels, width, top_w, columns } = report.allocation;
  write(find("#allocation-top"), scaled(top_w, "W", 2) + (width > 1 ? ` in ${width} subchannels` : ""));
  /** @type {Range} */
  const y = [-0.5, width * Math.max(1, Math.ceil(subchannels / width)) - 0.5];
  const picture = timePlot(find("#allocation"), report, { y, axis: false });
  picture.rules(ticks(y, 6).filter(Number.isInteger), (subchannel) => `#${Math.abs(subchannel)}`);
  drawPicture(picture, report.spans_s, columns);
  markRuns(picture, report);

  const most_w = roundUp(0.999 * Math.max(0, ...report.power_w.map((extremes) => extremes?.[1] ?? 0)));
  const power = timePlot(find("#total-power"), report, { y: [0, most_w] });
  power.rules([0, most_w], (power_w) => scaled(power_w, "W"));
  power.extremes(report.spans_s, report.power_w, colour("ink"), 1.5);
  markRuns(power, report);
}

/**
 * The outages and each kind of fault that there was.
 * @param {Report} report
 * @returns {[kind: string, count: number, bins: number[]][]}
 */
function lanesOf({ devices, faults, spans_s }) {
  const outages = devices.reduce((sum, device) => sum + outlookOf(device).outages, 0);
  const emptyBins = [...spans_s.keys()].filter((bin) =>
    devices.some(({ series }) => (series.flags[bin] ?? 0) & EMPTY_FLAG),
  );
  /** @type {ReturnType<typeof lanesOf>} */
  const lanes = outages > 0 ? [["outages", outages, emptyBins]] : [];
  for (const [kind, counts] of Object.entries(faults)) {
    lanes.push([kind, counts.reduce((sum, [, count]) => sum + count, 0), counts.map(([bin]) => bin)]);
  }
  return lanes;
}

/**
 * A lane for each kind of fault, with a mark in every bin that had one.
 * @param {Report} report
 */
export function drawFaultLanes(report) {
  const kinds = lanesOf(report);
  const summary = kinds.length === 0 ? "none" : "each mark is one or more";
  write(find("#fault-summary"), summary + (report.kind === "Trace" ? "; a trace records only outages" : ""));
  fill(find("#fault-lanes"), "#lane", kinds.length).forEach((lane, index) => {
    const [kind, count, bins] = kinds[index] ?? ["", 0, []];
    write(find("span", lane), kind.replaceAll("_", " "));
    write(find("b", lane), count.toLocaleString("en"), true);
    const plot = timePlot(find("canvas", lane), report, {
      y: [0, 1],
      top: 0,
      axis: index === kinds.length - 1,
    });
    plot.box(colour("page"), plot.left, plot.top, plot.right, plot.bottom);
    for (const bin of bins) {
      const [left = 0, right = 0] = (report.spans_s[bin] ?? []).map((time_s) => plot.x(time_s));
      plot.box(
        colour("bad"),
        Math.min(left, right - 2),
        plot.top,
        Math.max(right, plot.left + 2),
        plot.bottom,
      );
    }
  });
}
