// The shape of /page/feed and /page/charges, for the type checker. The browser never loads this file.

/**
 * @typedef {object} Status The body of /status.
 * @property {string} release
 * @property {"starting" | "running" | "stalled" | "stopping"} health
 * @property {number} started_unix_s
 * @property {boolean} simulated
 * @property {boolean} power_is_relative
 * @property {boolean} gains_are_relative
 * @property {number} center_hz
 * @property {number} subchannels
 * @property {number} spacing_hz
 * @property {number} block_s
 * @property {string} policy
 * @property {number} total_w
 * @property {number} blocks
 * @property {Latest | null} latest
 * @property {Device[]} devices
 * @property {Record<"airtime" | "latency_s" | "latency_p99_s" | "margin_s", number | null>} timing
 * @property {Record<string, number>} faults
 * @property {Record<string, number> | null} policy_faults
 * @property {number} dropped_records
 * @property {number} dropped_samples
 * @property {{refusal: string | null}} reloads
 * @property {Meters | null} meters
 */

/**
 * @typedef {object} Meters
 * @property {number} sweep_blocks
 * @property {number} accepted
 * @property {Record<string, number>} refused
 * @property {{name: string, connected: boolean, problem: string | null}[]} links
 */

/**
 * @typedef {object} Latest
 * @property {number} block
 * @property {number} age_s
 * @property {number[]} power_w
 * @property {{share: number, subchannel: number, power_w: number}[] | null} slots
 * @property {number} sent_share
 * @property {boolean} sweep
 * @property {number[]} spectrum_w
 * @property {number[]} spurs_hz
 */

/**
 * @typedef {object} Battery What the live page and a report both know of a device.
 * @property {string} name
 * @property {Level | null} level
 * @property {number | null} charge
 * @property {Outlook} battery
 * @property {number | null} simulated_charge
 * @property {Outlook | null} simulated_battery
 * @property {number} need_rank
 */

/**
 * @typedef {object} Outlook
 * @property {boolean} empty
 * @property {number} outages
 * @property {number | null} first_outage_s
 * @property {number | null} charge_per_s
 * @property {number | null} time_to_empty_s
 */

/**
 * @typedef {object} BatterySeries Each list has an entry for each bin of time, or none at all.
 * @property {number[]} flags
 * @property {(Range | null)[]} charge
 * @property {(Range | null)[]} simulated_charge
 */

/** @typedef {{spans_s: Range[], names: string[], batteries: BatterySeries[]}} Charges */
/** @typedef {Battery & LiveDevice} Device */

/**
 * @typedef {object} LiveDevice
 * @property {string} state
 * @property {string | null} slot
 * @property {number[]} subchannels
 * @property {number[]} gains
 * @property {number | null} simulated_dc_harvest_w
 * @property {number | null} simulated_load_w
 * @property {{relative: boolean, age_s: number | null, problem: string | null} | null} meter
 * @property {number | null} dc_w
 * @property {boolean} out_of_reach
 */

/**
 * @typedef {object} Row One block of the history.
 * @property {number} block
 * @property {number} width Subchannels in a column.
 * @property {[column: number, power_w: number][]} tones
 * @property {[level: Level | null, harvest_w: number | null, gains: number[]][]} devices
 * @property {number | null} latency_s
 */

/** @typedef {"low" | "moderate" | "high"} Level */
/** @typedef {[least: number, most: number]} Range */

export {};
