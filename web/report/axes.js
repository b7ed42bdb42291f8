// What a report's charts have in common: the axis of time, and pictures that are stored as text.

/** @import { Range } from "../page/types.js" */
/** @import { Report } from "./types.js" */
import { heat } from "../page/heat.js";
import { Plot, colour } from "../page/plot.js";

/** The room for the labels of a wide chart. It is the same in all, so that their times line up. */
export const GUTTER = 62;
/** A cell of a picture is a character from `?` up. */
const SHADES = Array.from({ length: 64 }, (_, shade) => heat(shade / 63));
const FIRST_SHADE = "?".charCodeAt(0);

/**
 * The time that a report covers.
 * @param {Report} report
 * @returns {Range}
 */
export function wholeSpan({ spans_s, capture }) {
  const lists = [spans_s, capture?.whole?.spans_s ?? []].filter((list) => list.length > 0);
  const from_s = Math.min(...lists.map((list) => list[0]?.[0] ?? 0));
  const until_s = Math.max(...lists.map((list) => list.at(-1)?.[1] ?? 0));
  return until_s > from_s ? [from_s, until_s] : [0, 1];
}

/**
 * A chart over the report's time.
 * @param {HTMLElement} canvas
 * @param {Report} report
 * @param {{y: Range, left?: number, top?: number, axis?: boolean}} layout
 */
export function timePlot(canvas, report, layout) {
  const plot = new Plot(canvas, { x: wholeSpan(report), left: GUTTER, ...layout });
  if (layout.axis !== false) plot.elapsedAxis();
  return plot;
}

/**
 * A dashed line where each further run begins.
 * @param {Plot} plot
 * @param {Report} report
 */
export function markRuns(plot, { spans_s, run_starts }) {
  const soft = colour("soft");
  for (const x of run_starts.map((bin) => plot.x(spans_s[bin]?.[0] ?? 0))) {
    for (let y = plot.top; y < plot.bottom; y += 6) plot.box(soft, x, y, x + 1, y + 3);
  }
}

/**
 * Fills a chart with a picture. A time without a column stays blank.
 * @param {Plot} plot
 * @param {Range[]} spans_s
 * @param {string[]} columns Each from the bottom up.
 */
export function drawPicture(plot, spans_s, columns) {
  spans_s.forEach(([from_s, until_s], bin) => {
    const [left, end, column] = [plot.x(from_s), plot.x(until_s), columns[bin] ?? ""];
    // Rounding must leave no seam between neighbours.
    const next = plot.x(spans_s[bin + 1]?.[0] ?? Infinity);
    const right = next - end < 1 ? next : end;
    plot.box(heat(0), left, plot.top, right, plot.bottom);
    const height = (plot.bottom - plot.top) / column.length;
    [...column].forEach((cell, row) => {
      const [shade, bottom] = [cell.charCodeAt(0) - FIRST_SHADE, plot.bottom - row * height];
      if (shade > 0) plot.box(SHADES[shade] ?? "", left, bottom - height, right, bottom);
    });
  });
}
