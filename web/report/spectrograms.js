// A capture's two spectrograms: all of it, and one block's pilot and uplink.

/** @import { Range } from "../page/types.js" */
/** @import { Marks, Picture, Report } from "./types.js" */
import { Plot, colour, ticks } from "../page/plot.js";
import { counted, find, prefix, scaled, short, write } from "../page/text.js";
import { GUTTER, drawPicture, timePlot } from "./axes.js";

/** Green on black stands out from every colour of the pictures. */
const MARK_STROKES = [
  { strokeStyle: "#000", lineWidth: 3.5 },
  { strokeStyle: "#3dffc5", lineWidth: 1.75 },
];
const LABEL_ROOM = 20;

/**
 * @param {Plot} plot
 * @param {Picture} picture
 * @param {number} center_hz
 */
function drawSpectrogram(plot, { spans_s, band_hz, columns }, center_hz) {
  /** @type {Range} */
  const offsets_hz = [band_hz[0] - center_hz, band_hz[1] - center_hz];
  const { size, letter } = prefix(Math.max(...offsets_hz.map(Math.abs)));
  const values_hz = ticks(offsets_hz, 7).map((offset_hz) => center_hz + offset_hz);
  plot.rules(
    values_hz,
    (rf_hz) => `${rf_hz > center_hz ? "+" : ""}${short((rf_hz - center_hz) / size)} ${letter}Hz`,
  );
  drawPicture(plot, spans_s, columns);
}

/**
 * @param {Plot} plot
 * @param {Range} span_s
 * @param {Range} band_hz
 */
function outline(plot, [from_s, until_s], [low_hz, high_hz]) {
  const [left, top] = [plot.x(from_s), plot.y(high_hz)];
  for (const stroke of MARK_STROKES) {
    Object.assign(plot.pen, stroke);
    plot.pen.strokeRect(left, top, plot.x(until_s) - left, plot.y(low_hz) - top);
  }
}

/**
 * Names a span above the picture, with as much of the name as fits.
 * @param {Plot} plot
 * @param {Range} span_s
 * @param {string} name
 */
function nameSpan(plot, span_s, name) {
  const [left = 0, right = 0] = span_s.map((time_s) => plot.x(time_s));
  const letters = [...name];
  const endings = letters.map((_, cut) => (cut === 0 ? name : `…${letters.slice(cut).join("")}`));
  const fitting = endings.find((text) => plot.pen.measureText(text).width < right - left - 2);
  if (fitting) plot.label(fitting, (left + right) / 2, LABEL_ROOM / 2, colour("ink"));
}

/**
 * @param {Report} report
 * @param {Picture} picture
 * @param {Marks} marks
 * @param {number} center_hz
 */
function drawCloseUp({ devices }, picture, marks, center_hz) {
  const { block, pilot_s, band_hz, spacing_hz, replies } = marks;
  write(find("#close-up-title"), `Block ${block}: the node's pilot and the devices' replies`);
  write(find("#close-up-depth"), `−${picture.depth_db} dB`);
  /** @type {Range} */
  const x = [Math.min(pilot_s[0], picture.spans_s[0]?.[0] ?? 0), picture.spans_s.at(-1)?.[1] ?? 1];
  const plot = new Plot(find("#close-up"), { x, y: picture.band_hz, left: GUTTER, top: LABEL_ROOM });
  plot.elapsedAxis(pilot_s[0]);
  drawSpectrogram(plot, picture, center_hz);
  outline(plot, pilot_s, band_hz);
  plot.label("node", plot.x((pilot_s[0] + pilot_s[1]) / 2), LABEL_ROOM / 2, colour("ink"));
  for (const { device, span_s, tones_hz } of replies) {
    nameSpan(plot, span_s, devices[device]?.name ?? "");
    for (const tone_hz of tones_hz) outline(plot, span_s, [tone_hz - spacing_hz, tone_hz + spacing_hz]);
  }
}

/** @param {Report} report */
export function drawSpectrograms(report) {
  const { capture } = report;
  find("#spectrograms").hidden = !capture?.whole;
  if (!capture?.whole) return;
  const { center_hz, whole, pilots_s, close_up, marks } = capture;
  write(find("#spectrogram-title"), `Spectrogram around ${scaled(center_hz, "Hz", 7)}`);
  const found =
    pilots_s.length > 0 ? `▼ the node's pilots, in ${counted(report.blocks, "block")}` : "no pilot was found";
  write(find("#pilot-summary"), found, pilots_s.length === 0);
  write(find("#spectrogram-depth"), `−${whole.depth_db} dB`);
  const plot = timePlot(find("#spectrogram"), report, { y: whole.band_hz, top: 14 });
  drawSpectrogram(plot, whole, center_hz);
  for (const [from_s] of pilots_s) plot.label("▼", plot.x(from_s), 7, colour("high"));
  find("#close-up-chart").hidden = !(close_up && marks);
  if (close_up && marks) drawCloseUp(report, close_up, marks, center_hz);
}
