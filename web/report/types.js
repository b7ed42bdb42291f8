// The shape of a report's data, for the type checker. It is not part of a report.

/** @import { Battery, BatterySeries, Range } from "../page/types.js" */

/**
 * @typedef {object} Report Each list over time has an entry for each bin of `spans_s`.
 * @property {string} release
 * @property {string} input
 * @property {"Block records" | "Trace" | "Capture"} kind
 * @property {string[]} notes
 * @property {number} blocks
 * @property {number} runs
 * @property {string[]} policies
 * @property {Range[]} spans_s
 * @property {number[]} run_starts The bins in which another run begins.
 * @property {{subchannels: number, width: number, top_w: number, columns: string[]}} allocation
 * @property {(Range | null)[]} power_w
 * @property {ReportDevice[]} devices
 * @property {Record<string, [bin: number, count: number][]>} faults
 * @property {Capture | null} capture
 */

/**
 * @typedef {object} DeviceHistory
 * @property {number | null} left_s When it was last listed, unless that was at the end.
 * @property {Partial<Record<"dc_harvest_w" | "load_w" | "expected_dc_w" | "rf_w", Power>>} powers
 * @property {BatterySeries} series
 */

/** @typedef {Battery & DeviceHistory} ReportDevice */
/** @typedef {{mean: number, series: (number | null)[]}} Power */
/** @typedef {{spans_s: Range[], band_hz: Range, depth_db: number, columns: string[]}} Picture */

/**
 * @typedef {object} Capture
 * @property {number} center_hz
 * @property {Picture | null} whole
 * @property {Range[]} pilots_s
 * @property {Picture | null} close_up
 * @property {Marks | null} marks
 */

/**
 * @typedef {object} Marks What the detector found in the close-up.
 * @property {number} block
 * @property {Range} pilot_s
 * @property {Range} band_hz
 * @property {number} spacing_hz
 * @property {{device: number, span_s: Range, tones_hz: number[]}[]} replies
 */

export {};
