// The colour map of the allocation and of spectrograms.

/** From no power (dark) to the most (light). */
const HEAT = ["#121a2b", "#34479a", "#7b4fb5", "#c8558f", "#f2764f", "#fdb53c", "#fff2a8"];

/** The colour map as a background, for its legend. */
export const HEAT_SCALE = `linear-gradient(to right, ${HEAT.join()})`;

/** @param {number} share From 0 to 1. */
export function heat(share) {
  const at = Math.min(share, 1) * (HEAT.length - 1);
  const index = Math.min(Math.floor(at), HEAT.length - 2);
  const channel = (/** @type {number} */ stop, /** @type {number} */ first) =>
    parseInt(HEAT[stop]?.slice(first, first + 2) ?? "", 16);
  const mixed = [1, 3, 5].map((first) => {
    return channel(index, first) + (at - index) * (channel(index + 1, first) - channel(index, first));
  });
  return `rgb(${mixed.join()})`;
}
