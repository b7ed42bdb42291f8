// The two charts across the band: the allocation's waterfall and the uplink spectrum.

/** @import { Device, Range, Row, Status } from "./types.js" */
import { HEAT_SCALE, heat } from "./heat.js";
import { Plot, colour, ticks } from "./plot.js";
import { decibels, find, prefix, scaled, short, write } from "./text.js";

const WATERFALL_BLOCKS = 100;
const GUTTER = 42;
const SPECTRUM_DEPTH_DB = 70;
/** In pixels. */
const NARROWEST_BAR = 2;

/**
 * @param {Status} status
 * @returns {Range}
 */
const across = (status) => [-0.5, status.subchannels - 0.5];

/**
 * @param {Status} status
 * @param {Row[]} history
 */
export function drawWaterfall(status, history) {
  const newest = history.at(-1)?.block ?? 0;
  const rows = history.filter((row) => row.block > newest - WATERFALL_BLOCKS);
  const strongest = (/** @type {Row} */ row) => Math.max(0, ...row.tones.map(([, power_w]) => power_w));
  // The top of the scale is at least twice an even spread, so that such a spread does not glare.
  const top_w = Math.max(
    (2 * status.total_w * (rows[0]?.width ?? 1)) / status.subchannels,
    ...rows.map(strongest),
  );
  find("#scale").style.background = HEAT_SCALE;
  write(find("#scale-top"), scaled(top_w, "W", 2) + (status.power_is_relative ? " (relative)" : ""));

  const plot = new Plot(find("#waterfall"), { x: across(status), y: [WATERFALL_BLOCKS, 0], left: GUTTER });
  const ages_s = ticks([0, WATERFALL_BLOCKS * status.block_s], 5);
  plot.rules(
    ages_s.map((age_s) => age_s / status.block_s),
    (age) => (age === 0 ? "now" : `−${short(age * status.block_s)} s`),
  );
  plot.box(heat(0), plot.left, plot.top, plot.right, plot.bottom + 1);
  for (const subchannel of ticks(across(status), (plot.right - plot.left) / 70)) {
    if (!Number.isInteger(subchannel)) continue;
    plot.box("#ffffff14", plot.x(subchannel), plot.top, plot.x(subchannel) + 1, plot.bottom);
    if (subchannel > 0) plot.mark(String(subchannel), subchannel);
  }
  plot.label("subchannel", 0, plot.bottom + 15);
  for (const { block, width, tones } of rows) {
    const [top, bottom] = [plot.y(newest - block), plot.y(newest - block + 1)];
    for (const [column, power_w] of tones) {
      const left = plot.x(column * width - 0.5);
      plot.box(heat(power_w / top_w), left, top, plot.x((column + 1) * width - 0.5), bottom);
    }
  }
}

/** The top of the spectrum's scale, with hysteresis so that it does not flicker. */
let top_dbm = -Infinity;

/**
 * With meters there is no receiver, so the bars are the gains of the devices' best subchannels, in dB.
 * @param {Status} status
 */
function spectrumLevels({ meters, latest, subchannels, devices }) {
  if (!meters) return (latest?.spectrum_w ?? []).map((power_w) => decibels(power_w) + 30);
  return Array.from({ length: subchannels }, (_, at) =>
    decibels(Math.max(0, ...devices.flatMap((device) => (device.subchannels[0] === at ? device.gains : [])))),
  );
}

/**
 * The devices that reported each subchannel, strongest first.
 * @param {Device[]} devices
 */
function reportersOf(devices) {
  /** @type {Map<number, {device: Device, gain: number}[]>} */
  const reporters = new Map();
  for (const device of devices) {
    device.subchannels.forEach((subchannel, at) => {
      reporters.set(subchannel, [
        ...(reporters.get(subchannel) ?? []),
        { device, gain: device.gains[at] ?? 0 },
      ]);
    });
  }
  for (const sharers of reporters.values()) sharers.sort((a, b) => b.gain - a.gain);
  return reporters;
}

/** @param {Status} status */
export function drawSpectrum(status) {
  write(find("#spectrum-title"), status.meters ? "Each device's best subchannel" : "Uplink spectrum");
  const unit = status.gains_are_relative ? "dB (relative)" : status.meters ? "gain in dB" : "dBm";
  const spurs_hz = status.latest?.spurs_hz ?? [];
  write(find("#spectrum-unit"), `${unit}, coloured by level${spurs_hz.length > 0 ? "; ▼ foreign tone" : ""}`);
  const levels_dbm = spectrumLevels(status);
  const peak_dbm = Math.max(-120, ...levels_dbm);
  if (peak_dbm > top_dbm || peak_dbm < top_dbm - 25) top_dbm = 10 * Math.ceil(peak_dbm / 10);
  /** @type {Range} */
  const range = [top_dbm - SPECTRUM_DEPTH_DB, top_dbm];
  const plot = new Plot(find("#spectrum"), { x: across(status), y: range, left: GUTTER, top: 22 });
  plot.rules(ticks(range, 4));

  const step = plot.x(1) - plot.x(0);
  const width = step * (step > 4 ? 0.8 : 1);
  const [reporters, faint] = [reportersOf(status.devices), colour("faint")];
  levels_dbm.forEach((level_dbm, subchannel) => {
    const [left, all] = [plot.x(subchannel) - width / 2, reporters.get(subchannel) ?? []];
    const [strongest] = all;
    if (!strongest) return plot.box(faint, left, plot.y(level_dbm), left + width, plot.bottom + 1);
    // The level is the strongest device's. Those that share its subchannel stand beside it, as many as fit,
    // each as high as its own gain.
    const sharers = all.slice(0, Math.max(1, Math.floor(width / NARROWEST_BAR)));
    sharers.forEach(({ device, gain }, at) => {
      const [from, until] = [
        left + (at * width) / sharers.length,
        left + ((at + 1) * width) / sharers.length,
      ];
      const top = plot.y(level_dbm + decibels(gain / strongest.gain));
      plot.box(
        colour(device.level ?? "soft"),
        from + (at > 0 && until - from > 3 ? 1 : 0),
        top,
        until,
        plot.bottom + 1,
      );
      if (plot.pen.measureText(device.name).width < 1.3 * step && at < 2) {
        plot.label(
          device.name,
          plot.x(subchannel),
          plot.y(level_dbm) - 6 - 10 * at,
          colour(device.level ?? "soft"),
        );
      }
    });
  });

  const middle = (status.subchannels - 1) / 2;
  for (const offset_hz of spurs_hz) {
    plot.label("▼", plot.x(middle + offset_hz / status.spacing_hz), 6, colour("bad"));
  }
  const edge_hz = (status.subchannels * status.spacing_hz) / 2;
  const { size, letter } = prefix(edge_hz);
  for (const offset_hz of ticks([-0.9 * edge_hz, 0.9 * edge_hz], (plot.right - plot.left) / 76)) {
    const offset = `${offset_hz > 0 ? "+" : ""}${short(offset_hz / size)} ${letter}Hz`;
    const text = offset_hz === 0 ? scaled(status.center_hz, "Hz", 7) : offset;
    plot.mark(text, middle + offset_hz / status.spacing_hz);
  }
}
