// A row for each device: its battery since the start, and its recent gains and RF power on shared scales.

/** @import { Charges, Device, Range, Row, Status } from "./types.js" */
import { chargeRange, describeBattery, drawBattery } from "./batteries.js";
import { Plot, colour, roundUp, timeSpan } from "./plot.js";
import { UNKNOWN, announce, decibels, fill, find, fixed, prefix, scaled, short, write } from "./text.js";

/** The RF power swings from block to block, so its line and figure are the mean of this many. */
const MEAN_BLOCKS = 20;
/** The style sheet gives these rows the room. */
const WITH_TIME_AXIS = ":last-child, :nth-child(6n)";
const NO_SERIES = { flags: [], charge: [], simulated_charge: [] };
const WORRYING_STATES = ["silent", "hibernating"];

/**
 * @param {Status} status
 * @param {Row[]} rows
 * @param {Charges} charges
 */
export function drawDevices(status, rows, charges) {
  const elements = fill(find("#device-list"), "#device", status.devices.length);
  const harvests = status.devices.map((_, index) => runningMean(rows, index));
  const top_w = roundUp(Math.max(...harvests.map((means) => Math.max(0, ...means.map(([, w]) => w ?? 0)))));
  const unit = prefix(top_w);
  const [x, gains_db] = [timeSpan(rows), gainRange(rows)];
  const inView = elements.map((element) => {
    const { top, bottom } = element.getBoundingClientRect();
    return bottom > -innerHeight && top < 2 * innerHeight;
  });

  status.devices.forEach((device, index) => {
    const [element, means] = [elements[index], harvests[index] ?? []];
    if (!element) return;
    // A meter tells watts at the device, whatever is known of the watts that are sent.
    const harvestIsRelative =
      device.meter?.relative ?? (status.gains_are_relative || status.power_is_relative);
    const gainsAreRelative = status.gains_are_relative || device.meter?.relative;
    element.id = `device-${index}`;
    describeBattery(element, device);
    describe(element, device);
    describeDc(element, device, harvestIsRelative);
    write(find(".gain-title", element), gainsAreRelative ? "Rel. gains" : "Gains");
    write(find(".harvest-title", element), harvestIsRelative ? "Rel. RF in" : "Est. RF in");
    write(find(".harvest", element), fixed(means.at(-1)?.[1] ?? null, 1 / unit.size, 2, `${unit.letter}W`));
    if (!inView[index]) return;

    const axis = element.matches(WITH_TIME_AXIS);
    const series = charges.batteries[charges.names.indexOf(device.name)] ?? NO_SERIES;
    /** @type {Range} */
    const run_s = [0, Math.max(10, charges.spans_s.at(-1)?.[1] ?? 0)];
    const battery = new Plot(find(".battery", element), { x: run_s, y: chargeRange(series), left: 42, axis });
    drawBattery(battery, charges.spans_s, series);
    if (axis) battery.elapsedAxis();
    const gains = new Plot(find(".gains", element), { x, y: gains_db, axis });
    gains.rules(gains_db);
    drawGains(gains, rows, index);
    const harvest = new Plot(find(".harvests", element), { x, y: [0, top_w], axis });
    harvest.rules([0, top_w], (power_w) => short(power_w / unit.size));
    harvest.line(means, colour("ink"), 1.5);
    drawLevels(gains, rows, index);
    if (axis) [gains, harvest].forEach((plot) => plot.timeAxis(status));
  });
}

/**
 * @param {Element} element
 * @param {Device} device
 */
function describe(element, { state, slot, gains, meter }) {
  const isOdd = slot !== null && !["report", "silent"].includes(slot);
  const problem = meter?.problem?.replaceAll("_", " ");
  const isWorrying = WORRYING_STATES.includes(state);
  if (problem && !isWorrying) write(find(".state", element), problem, true);
  else write(find(".state", element), isOdd ? `${state}, ${slot}` : state, isWorrying);
  write(find(".gain", element), gains.length > 0 ? fixed(decibels(Math.max(...gains)), 1, 1, "dB") : UNKNOWN);
}

/**
 * @param {HTMLElement} element
 * @param {Device} device
 * @param {boolean} isRelative
 */
function describeDc(element, { dc_w, out_of_reach, simulated_dc_harvest_w, simulated_load_w }, isRelative) {
  const expected = dc_w === null ? "" : `${isRelative ? "rel." : "expected"} DC ${scaled(dc_w, "W")}`;
  write(find(".dc", element), out_of_reach ? "out of reach" : expected, out_of_reach);
  find(".dc", element).hidden = !out_of_reach && expected === "";
  const isKnown = simulated_dc_harvest_w !== null && simulated_load_w !== null;
  const truth = isKnown
    ? `DC ${scaled(simulated_dc_harvest_w, "W", 2)}, load ${scaled(simulated_load_w, "W", 2)}`
    : "";
  announce(find(".balance", element), truth);
}

/**
 * @param {Row[]} rows
 * @param {number} index
 * @returns {[block: number, mean_w: number | null][]}
 */
function runningMean(rows, index) {
  /** @type {number[]} */
  const recent = [];
  return rows.map(({ block, devices }) => {
    const harvest_w = devices[index]?.[1] ?? null;
    if (harvest_w === null) {
      recent.length = 0;
      return [block, null];
    }
    if (recent.push(harvest_w) > MEAN_BLOCKS) recent.shift();
    return [block, recent.reduce((sum, each) => sum + each) / recent.length];
  });
}

/**
 * @param {Row[]} rows
 * @returns {Range} In decibels.
 */
function gainRange(rows) {
  let [least, most] = [Infinity, 0];
  for (const gain of rows.flatMap((row) => row.devices.flatMap(([, , gains]) => gains))) {
    if (gain > 0) [least, most] = [Math.min(least, gain), Math.max(most, gain)];
  }
  if (most === 0) return [-40, -20];
  return [5 * Math.floor(decibels(least) / 5), 5 * Math.floor(decibels(most) / 5) + 5];
}

/**
 * @param {Plot} plot
 * @param {Row[]} rows
 * @param {number} index
 */
function drawGains(plot, rows, index) {
  Object.assign(plot.pen, { fillStyle: colour("ink"), globalAlpha: 0.45 });
  for (const { block, devices } of rows) {
    for (const gain of devices[index]?.[2] ?? []) {
      plot.pen.fillRect(plot.x(block) - 1.5, plot.y(decibels(gain)) - 0.75, 1.5, 1.5);
    }
  }
  plot.pen.globalAlpha = 1;
}

/**
 * A strip under a chart, in the colour of the level.
 * @param {Plot} plot
 * @param {Row[]} rows
 * @param {number} index
 */
function drawLevels(plot, rows, index) {
  let from = (rows[0]?.block ?? 0) - 1;
  rows.forEach(({ block, devices }, at) => {
    const level = devices[index]?.[0];
    if (level === rows[at + 1]?.devices[index]?.[0]) return;
    if (level) plot.box(colour(level), plot.x(from), plot.bottom + 2, plot.x(block), plot.bottom + 5);
    from = block;
  });
}
