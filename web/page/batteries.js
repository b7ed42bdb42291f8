// Batteries in words and in charts, for the live page and for reports. The simulator's truth is shown where
// there is one, in a colour of its own, and otherwise what the device reported.

/** @import { Battery, BatterySeries, Level, Range } from "./types.js" */
/** @import { Plot } from "./plot.js" */
import { colour } from "./plot.js";
import { UNKNOWN, fill, find, fixed, roughly, write } from "./text.js";

/**
 * Each level's range of charges in percent, in the order of its bit in a bin's flags.
 * @type {[Level, Range][]}
 */
const LEVELS = [
  ["low", [0, 40]],
  ["moderate", [40, 90]],
  ["high", [90, 100]],
];
export const EMPTY_FLAG = 8;
const UNHEARD_FLAG = 16;
/** A series counts in hundredths of a percent. */
const STEPS_IN_PERCENT = 100;

/** @param {Battery} device */
export const outlookOf = (device) => device.simulated_battery ?? device.battery;

/**
 * @template {Battery} T
 * @param {T[]} devices
 * @returns {[index: number, device: T][]}
 */
export const neediestFirst = (devices) =>
  [...devices.entries()].sort(([, a], [, b]) => a.need_rank - b.need_rank);

/** @param {Battery} device */
function timeLeft(device) {
  const { empty, time_to_empty_s, charge_per_s } = outlookOf(device);
  if (empty) return device.simulated_battery ? "empty" : "empty?";
  if (time_to_empty_s !== null) return roughly(time_to_empty_s);
  return charge_per_s === null ? UNKNOWN : charge_per_s > 0 ? "rising" : "steady";
}

/**
 * Fills in a device's name, level, charge and time to empty.
 * @param {Element} element
 * @param {Battery} device
 */
export function describeBattery(element, device) {
  const { name, level, charge, simulated_charge, simulated_battery } = device;
  write(find("h3", element), name);
  find("h3", element).title = name;
  write(find(".level", element), level ?? "unknown");
  find(".level", element).dataset.level = level ?? "";
  const [shown, source] =
    simulated_charge === null ? [charge, "charge"] : [simulated_charge, "simulated charge"];
  write(find(".charge", element), shown === null ? "" : `${source} ${fixed(shown, 100, 1, "%")}`);
  find(".charge", element).classList.toggle("simulated", simulated_charge !== null);

  const { empty, time_to_empty_s } = outlookOf(device);
  const kind = simulated_battery ? "Sim. charge" : charge === null ? "Level" : "Charge";
  write(find(".battery-title", element), kind);
  const drains = time_to_empty_s !== null && !empty;
  write(find(".time-left", element), (drains ? "empty in " : "") + timeLeft(device), empty);
}

/**
 * Every battery in a small cell, neediest first. Each leads to the row with the id `device-INDEX`.
 * @param {Battery[]} devices
 */
export function drawNeeds(devices) {
  const isSimulated = devices.some((device) => device.simulated_battery);
  const source = isSimulated ? "simulated charge" : "reported charge or level,";
  write(find("#needs-legend"), `${source} and time to empty`);
  find("#needs-legend").classList.toggle("simulated", isSimulated);
  const cells = fill(find("#needs"), "#need", devices.length);
  neediestFirst(devices).forEach(([index, device], rank) => {
    const cell = cells[rank];
    if (!cell) return;
    const charge = device.simulated_charge ?? device.charge;
    const byCharge = charge === null ? undefined : LEVELS.find(([, [, top]]) => 100 * charge <= top);
    const [level, [bottom, top]] = byCharge ??
      LEVELS.find(([level]) => level === device.level) ?? ["", [0, 0]];
    cell.setAttribute("href", `#device-${index}`);
    cell.title = device.name;
    cell.dataset.level = level;
    // The gauge is solid as far as the battery is sure to be charged, and pale as far as it may be.
    cell.style.setProperty("--least", `${charge === null ? bottom : 100 * charge}%`);
    cell.style.setProperty("--most", `${charge === null ? top : 100 * charge}%`);
    write(find(".need-name", cell), device.name);
    write(find(".need-charge", cell), charge === null ? level || "unknown" : fixed(charge, 100, 0, "%"));
    write(find(".need-time", cell), timeLeft(device), outlookOf(device).empty);
  });
}

/**
 * The best that is known of a charge: each bin's least and most, in percent.
 * @param {BatterySeries} series
 */
export function chargesOf({ flags, charge, simulated_charge }) {
  return flags.map((_, bin) => {
    const steps = simulated_charge[bin] ?? charge[bin];
    return steps ? /** @type {Range} */ (steps.map((step) => step / STEPS_IN_PERCENT)) : null;
  });
}

/**
 * The whole percents around a charge, or all of them if only its levels are known.
 * @param {BatterySeries} series
 * @returns {Range}
 */
export function chargeRange(series) {
  const known = chargesOf(series).flatMap((extremes) => extremes ?? []);
  if (known.length === 0) return [0, 100];
  const least = Math.min(99, Math.floor(Math.min(...known)));
  return [least, Math.max(least + 1, Math.ceil(Math.max(...known)))];
}

/**
 * One battery over time, and a strip of its levels below. Without a charge, each level is drawn as its range.
 * @param {Plot} plot
 * @param {Range[]} spans_s
 * @param {BatterySeries} series
 */
export function drawBattery(plot, spans_s, series) {
  const charges = chargesOf(series);
  const hasCharge = charges.some((extremes) => extremes !== null);
  /** @type {(flag: number, fill: string, top: number, bottom: number) => void} */
  const paint = (flag, fill, top, bottom) =>
    spans_s.forEach(([from_s, until_s], bin) => {
      if ((series.flags[bin] ?? 0) & flag) plot.box(fill, plot.x(from_s), top, plot.x(until_s), bottom);
    });
  const strip = (/** @type {number} */ flag, /** @type {string} */ name) =>
    paint(flag, colour(name), plot.bottom + 2, plot.bottom + 5);
  // The worst is painted last, so that it shows however short it was.
  [...LEVELS.entries()].reverse().forEach(([bit, [level, [bottom, top]]]) => {
    strip(1 << bit, level);
    if (!hasCharge) paint(1 << bit, colour(`${level}-pale`), plot.y(top), plot.y(bottom));
  });
  strip(UNHEARD_FLAG, "faint");
  paint(EMPTY_FLAG, colour("bad-pale"), plot.top, plot.bottom);
  strip(EMPTY_FLAG, "ink");
  plot.rules(plot.ranges.y, (percent) => `${percent} %`);
  plot.extremes(spans_s, charges, colour(series.simulated_charge.length > 0 ? "simulated" : "ink"), 1.5);
}
