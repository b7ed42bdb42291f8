// Polls the daemon's feed a few times a second, and shows a notice when it does not answer.

/** @import { Charges, Row, Status } from "./types.js" */
import { drawSpectrum, drawWaterfall } from "./band.js";
import { drawNeeds } from "./batteries.js";
import { drawDevices } from "./devices.js";
import { drawMeters } from "./meters.js";
import { drawFaults, drawHeader, drawLatency, drawTiles } from "./overview.js";
import { drawSlots } from "./slots.js";
import { announce, duration, find, write } from "./text.js";

const POLL_MS = 250;
const IDLE_POLL_MS = 1000;
/** The charges are fetched whole, and change slowly. */
const CHARGES_POLL_MS = 2000;
const FETCH_TIMEOUT_MS = 4000;
const KEPT_BLOCKS = 600;
const STATES = {
  starting: "Starting",
  running: "Live",
  stalled: "Stalled",
  stopping: "Stopping",
  lost: "Lost",
};

/** @type {Status | null} */
let status = null;
/** @type {Row[]} */
let rows = [];
/** @type {Charges} */
let charges = { spans_s: [], names: [], batteries: [] };
let chargesDueAt = 0;
let heardAt = new Date();

/** @param {string} route */
async function fetchJson(route) {
  const answer = await fetch(route, { signal: AbortSignal.timeout(FETCH_TIMEOUT_MS) });
  if (!answer.ok) throw new Error(`the daemon answered ${answer.status}`);
  return answer.json();
}

/**
 * @param {number} from The first block that is wanted.
 * @returns {Promise<{status: Status, rows: Row[]}>}
 */
const fetchFeed = (from) => fetchJson(`page/feed?from=${from}`);

/** @param {Status} status */
const names = ({ devices }) => JSON.stringify(devices.map(({ name }) => name));

/** Resolves to null if the daemon is lost. */
async function listen() {
  try {
    let feed = await fetchFeed((rows.at(-1)?.block ?? -1) + 1);
    if (status && feed.status.started_unix_s !== status.started_unix_s) {
      // Another run, which counts its blocks afresh and may have another page.
      if (feed.status.release !== status.release) location.reload();
      feed = await fetchFeed(0);
      [rows, chargesDueAt] = [[], 0];
    }
    if (performance.now() >= chargesDueAt && !document.hidden) {
      charges = await fetchJson("page/charges");
      chargesDueAt = performance.now() + CHARGES_POLL_MS;
    }
    const all = rows.concat(feed.rows);
    if (status && names(status) !== names(feed.status)) {
      // A reload changed the devices, and a row holds them by index.
      for (const row of all) row.devices = [];
    }
    const newest = all.at(-1)?.block ?? 0;
    rows = all.filter((row) => row.block > newest - KEPT_BLOCKS);
    heardAt = new Date();
    return (status = feed.status);
  } catch {
    return null;
  }
}

/**
 * @param {keyof typeof STATES} state
 * @param {string} alarm
 */
function showState(state, alarm) {
  document.body.dataset.state = state;
  document.title = state === "running" ? "wptd" : `${STATES[state]}: wptd`;
  write(find("#state"), STATES[state]);
  announce(find("#alarm"), alarm);
}

function draw() {
  if (!status || document.hidden) return;
  drawHeader(status);
  drawTiles(status);
  drawFaults(status);
  drawMeters(status);
  drawNeeds(status.devices);
  drawDevices(status, rows, charges);
  drawSlots(status);
  drawWaterfall(status, rows);
  drawSpectrum(status);
  drawLatency(status, rows);
}

async function poll() {
  const news = await listen();
  setTimeout(poll, news && !document.hidden ? POLL_MS : IDLE_POLL_MS);
  if (!news) {
    const time = heardAt.toLocaleTimeString();
    return showState("lost", `Lost the daemon at ${time}. What is shown is from then. Trying again…`);
  }
  const silence = `Blocks have stopped: none for ${duration(news.latest?.age_s ?? 0)}.`;
  showState(news.health, news.health === "stalled" ? silence : "");
  draw();
}

addEventListener("resize", draw);
document.addEventListener("visibilitychange", draw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
void poll();
