// A canvas with two linear axes, drawn at the screen's own resolution.

/** @import { Range, Row, Status } from "./types.js" */
import { short, timeUnit } from "./text.js";

const AXIS_HEIGHT = 16;
const theme = getComputedStyle(document.documentElement);

/** @param {string} name One of the style sheet's colours. */
export const colour = (name) => theme.getPropertyValue(`--${name}`);

/**
 * Round values within a range.
 * @param {Range} range
 * @param {number} most
 */
export function ticks([from, to], most) {
  const rough = Math.abs(to - from) / Math.max(1, most);
  if (!(rough > 0 && Number.isFinite(rough))) return [];
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * ([1, 2, 5].find((size) => size * decade >= rough) ?? 10);
  const [first, last] = [Math.ceil(Math.min(from, to) / step - 1e-6), Math.max(from, to) / step + 1e-6];
  return Array.from({ length: Math.floor(last) - first + 1 }, (_, index) => (first + index) * step);
}

/**
 * The next round number, so that a scale holds still while the data moves.
 * @param {number} value
 */
export function roundUp(value) {
  if (!(value > 0)) return 1;
  const decade = 10 ** Math.floor(Math.log10(value));
  return decade * ([1, 2, 3, 5].find((size) => size * decade >= value) ?? 10);
}

/**
 * The blocks that a chart over time spans, up to the newest. It widens in steps as the history fills.
 * @param {Row[]} rows
 * @returns {Range}
 */
export function timeSpan(rows) {
  const newest = rows.at(-1)?.block ?? 0;
  return [newest - ([100, 200, 400].find((blocks) => blocks >= rows.length) ?? 600), newest];
}

export class Plot {
  /**
   * Clears the canvas.
   * @param {HTMLElement} canvas
   * @param {{x: Range, y: Range, left?: number, top?: number, axis?: boolean}} layout
   */
  constructor(canvas, { x, y, left = 30, top = 8, axis = true }) {
    if (!(canvas instanceof HTMLCanvasElement)) throw new Error("a plot needs a canvas");
    const pen = canvas.getContext("2d");
    if (!pen) throw new Error("this browser cannot draw");
    const { clientWidth, clientHeight } = canvas;
    canvas.width = Math.round(clientWidth * devicePixelRatio);
    canvas.height = Math.round(clientHeight * devicePixelRatio);
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = "11px system-ui, sans-serif";
    pen.textBaseline = "middle";
    this.pen = pen;
    this.ranges = { x, y };
    this.left = left;
    this.top = top;
    this.right = clientWidth;
    this.bottom = clientHeight - (axis ? AXIS_HEIGHT : 0) - 5;
  }

  /** @param {number} value */
  x(value) {
    const [from, to] = this.ranges.x;
    return this.left + ((value - from) / (to - from)) * (this.right - this.left);
  }

  /** @param {number} value Values past the range are drawn at its edge. */
  y(value) {
    const [from, to] = this.ranges.y;
    return this.bottom - Math.max(0, Math.min(1, (value - from) / (to - from))) * (this.bottom - this.top);
  }

  /**
   * Fills a box between pixels, so that neighbours leave no seam.
   * @param {string} fill
   * @param {number} left
   * @param {number} top
   * @param {number} right
   * @param {number} bottom
   */
  box(fill, left, top, right, bottom) {
    const snap = (/** @type {number} */ at) => Math.round(at * devicePixelRatio) / devicePixelRatio;
    const [x, y] = [snap(left), snap(top)];
    this.pen.fillStyle = fill;
    this.pen.fillRect(x, y, Math.max(1, snap(right) - x), Math.max(1, snap(bottom) - y));
  }

  /**
   * Centres a text on `x`, or as near as the canvas allows.
   * @param {string} text
   * @param {number} x
   * @param {number} y
   * @param {string} [fill]
   */
  label(text, x, y, fill = colour("soft")) {
    const { width } = this.pen.measureText(text);
    this.pen.fillStyle = fill;
    this.pen.fillText(text, Math.max(0, Math.min(this.right - width, x - width / 2)), y);
  }

  /**
   * Rules and labels the vertical axis.
   * @param {number[]} values
   * @param {(value: number) => string} [name]
   */
  rules(values, name = (value) => short(value)) {
    for (const value of values) {
      const [text, y] = [name(value), this.y(value)];
      this.box(colour("rule"), this.left, y, this.right, y + 1);
      this.label(text, this.left - 4 - this.pen.measureText(text).width / 2, y);
    }
  }

  /**
   * @param {string} text
   * @param {number} value
   */
  mark(text, value) {
    this.label(text, this.x(value), this.bottom + AXIS_HEIGHT - 1);
  }

  /** @param {Status} status */
  timeAxis({ block_s }) {
    const [oldest, newest] = this.ranges.x;
    for (const age_s of ticks([0, (newest - oldest) * block_s], (this.right - this.left) / 70)) {
      this.mark(age_s === 0 ? "now" : `−${short(age_s)} s`, newest - age_s / block_s);
    }
  }

  /**
   * Labels an axis whose values are seconds.
   * @param {number} [origin_s] The time that is called 0.
   */
  elapsedAxis(origin_s = 0) {
    const [from_s, until_s] = this.ranges.x;
    const { name, size } = timeUnit(until_s - from_s);
    const range = /** @type {Range} */ ([from_s, until_s].map((time_s) => (time_s - origin_s) / size));
    for (const time of ticks(range, (this.right - this.left) / 64)) {
      this.mark(`${short(time, 9)} ${name}`, origin_s + time * size);
    }
  }

  /**
   * A line through the least and the most of every bin, so that no short dip is lost. It passes over short gaps.
   * @param {Range[]} spans
   * @param {(Range | null)[]} bins
   * @param {string} stroke
   * @param {number} width
   */
  extremes(spans, bins, stroke, width) {
    /** @type {[x: number, y: number | null][]} */
    const points = [];
    const longestGap = (this.ranges.x[1] - this.ranges.x[0]) / 200;
    spans.forEach(([from, until], bin) => {
      const [[least, most], [lastX, lastY]] = [bins[bin] ?? [null, null], points.at(-1) ?? [from, null]];
      if (least === null || most === null) return;
      if (from - lastX > longestGap) points.push([from, null]);
      const next = bins[bin + 1] ?? [least, most];
      const falls = lastY === null ? next[0] + next[1] < least + most : lastY > (least + most) / 2;
      // A bin of one value goes on from the last, or the line would be a staircase.
      if (least < most || lastY === null || from - lastX > longestGap)
        points.push([from, falls ? most : least]);
      points.push([until, falls ? least : most]);
    });
    this.line(points, stroke, width);
  }

  /**
   * @param {[x: number, y: number | null][]} points The line breaks at a null.
   * @param {string} stroke
   * @param {number} width
   */
  line(points, stroke, width) {
    const { pen } = this;
    let isBroken = true;
    pen.beginPath();
    for (const [x, y] of points) {
      if (y !== null) pen[isBroken ? "moveTo" : "lineTo"](this.x(x), this.y(y));
      isBroken = y === null;
    }
    Object.assign(pen, { strokeStyle: stroke, lineWidth: width, lineJoin: "round" });
    pen.stroke();
  }
}
