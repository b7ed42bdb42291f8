// Numbers as text, and text into the page. Nothing here or elsewhere writes markup.

export const UNKNOWN = "–";

/**
 * @param {string} selector
 * @param {ParentNode} [within]
 */
export function find(selector, within = document) {
  const element = within.querySelector(selector);
  if (!(element instanceof HTMLElement)) throw new Error(`the page has no ${selector}`);
  return element;
}

/**
 * Leaves unchanged text alone, so that it can be selected and a screen reader stays quiet.
 * @param {HTMLElement} element
 * @param {string} text
 * @param {boolean} [isBad]
 */
export function write(element, text, isBad = false) {
  if (element.textContent !== text) element.textContent = text;
  element.classList.toggle("bad", isBad);
}

/**
 * Shows an element only while it has something to say.
 * @param {HTMLElement} element
 * @param {string} text
 */
export function announce(element, text) {
  write(element, text);
  element.hidden = text === "";
}

/**
 * Gives a list `count` copies of a template's one element, and returns them.
 * @param {HTMLElement} list
 * @param {string} selector
 * @param {number} count
 */
export function fill(list, selector, count) {
  const template = find(selector);
  if (list.children.length !== count && template instanceof HTMLTemplateElement) {
    list.replaceChildren(...Array.from({ length: count }, () => template.content.cloneNode(true)));
  }
  return [...list.children].filter((child) => child instanceof HTMLElement);
}

/** @param {number} ratio */
export const decibels = (ratio) => 10 * Math.log10(ratio);

/**
 * @param {number} value
 * @param {number} [digits] Significant digits; trailing zeros are dropped.
 */
export const short = (value, digits = 3) => String(Number(value.toPrecision(digits))).replace("-", "−");

/**
 * @param {number | null} value
 * @param {number} scale
 * @param {number} decimals
 * @param {string} unit
 */
export function fixed(value, scale, decimals, unit) {
  if (value === null || !Number.isFinite(value)) return UNKNOWN;
  return `${(value * scale).toFixed(decimals).replace("-", "−")} ${unit}`;
}

/**
 * The SI prefix that suits `value`, and its size.
 * @param {number} value
 */
export function prefix(value) {
  const step = value > 0 ? Math.max(-4, Math.min(3, Math.floor(Math.log10(value * 1.0005) / 3))) : 0;
  return { size: 1000 ** step, letter: ["p", "n", "µ", "m", "", "k", "M", "G"][step + 4] ?? "" };
}

/**
 * @param {number} value
 * @param {string} unit
 * @param {number} [digits]
 */
export function scaled(value, unit, digits = 3) {
  const { size, letter } = prefix(value);
  return `${short(value / size, digits)} ${letter}${unit}`;
}

/** @param {number} seconds */
export function duration(seconds) {
  const [whole, minutes] = [Math.floor(seconds), Math.floor(seconds / 60)];
  if (minutes === 0) return `${Number(seconds.toFixed(seconds < 1 ? 3 : 1))} s`;
  return minutes < 60
    ? `${minutes} min ${whole % 60} s`
    : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

/**
 * The largest unit of time of which `seconds` holds at least two.
 * @param {number} seconds
 */
export function timeUnit(seconds) {
  const units = Object.entries({ d: 86_400, h: 3600, min: 60, s: 1 });
  const [name, size] = units.find(([, size]) => seconds >= 2 * size) ?? ["ms", 1e-3];
  return { name, size };
}

/**
 * A forecast, with no more digits than it deserves.
 * @param {number} seconds
 */
export function roughly(seconds) {
  if (seconds > 365 * 86_400) return "> 1 year";
  if (seconds < 1) return "< 1 s";
  const { name, size } = timeUnit(Math.max(2, seconds));
  return `${short(seconds / size, 2)} ${name}`;
}

/**
 * @param {number} count
 * @param {string} noun
 */
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
