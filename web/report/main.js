// Draws the report whose data the page holds.

/** @import { Report } from "./types.js" */
import { drawNeeds, outlookOf } from "../page/batteries.js";
import { HEAT_SCALE } from "../page/heat.js";
import { UNKNOWN, announce, counted, duration, find, fixed, write } from "../page/text.js";
import { wholeSpan } from "./axes.js";
import { drawAllocation, drawCharges, drawFaultLanes } from "./charts.js";
import { drawDeviceRows } from "./devices.js";
import { drawSpectrograms } from "./spectrograms.js";

const NODE_ONLY =
  "There is no simulator here, so this shows what the node learned from the devices' reports: their levels, any " +
  "fine readings, and the harvest that it expected. It cannot know their loads, and its watts are relative " +
  "unless the radio is calibrated.";

/** @param {Report} report */
function describeReport(report) {
  const { input, kind, policies, devices, runs, blocks } = report;
  document.title = `${input}: wptd report`;
  const isSimulated = devices.some((device) => device.simulated_battery);
  find("#simulated").hidden = !isSimulated;
  const policy =
    policies.length > 0 ? [`${policies.length > 1 ? "Policies" : "Policy"} ${policies.join(", ")}`] : [];
  write(find("#setup"), [kind, input, ...policy].join(" · "));
  write(find("nav"), `wptd ${report.release}`);
  const notes = [
    ...(blocks === 0 && kind === "Capture"
      ? ["No block was found. Check --format, --rate, --center and --config."]
      : []),
    ...(devices.some((device) => !device.simulated_battery) ? [NODE_ONLY] : []),
    ...(runs > 1 ? [`The ${runs} runs are drawn one after another, with a dashed line between them.`] : []),
    ...report.notes,
  ];
  announce(find("#notes"), notes.join(" "));

  const [from_s, until_s] = wholeSpan(report);
  write(find("#length"), duration(until_s - from_s));
  write(find("#blocks"), counted(blocks, "block"));
  const outages_s = devices.flatMap((device) => outlookOf(device).first_outage_s ?? []);
  write(find("#emptied-title"), isSimulated ? "Ran empty" : "Fell silent when low");
  write(find("#emptied"), `${outages_s.length} of ${devices.length}`, outages_s.length > 0);
  write(
    find("#first-outage"),
    outages_s.length > 0 ? `the first at ${duration(Math.min(...outages_s))}` : "devices",
  );
  const sum = (/** @type {"dc_harvest_w" | "load_w"} */ key) =>
    devices.reduce((sum_w, { powers }) => sum_w + (powers[key]?.mean ?? 0), 0);
  const hasLoad = sum("load_w") > 0;
  write(find("#covered"), hasLoad ? fixed(sum("dc_harvest_w") / sum("load_w"), 100, 0, "%") : UNKNOWN);
  write(find("#covered-note"), hasLoad ? "of all devices together" : "no load is known");
  const faults = Object.values(report.faults)
    .flat()
    .reduce((total, [, count]) => total + count, 0);
  write(find("#fault-total"), kind === "Trace" ? UNKNOWN : faults.toLocaleString("en"), faults > 0);
  write(find("#fault-kinds"), faults > 0 ? `of ${counted(Object.keys(report.faults).length, "kind")}` : "");
  for (const section of document.querySelectorAll("section.of-blocks")) {
    section.toggleAttribute("hidden", devices.length === 0);
  }
  for (const scale of document.querySelectorAll(".scale")) {
    if (scale instanceof HTMLElement) scale.style.background = HEAT_SCALE;
  }
}

/** @type {Report} */
const data = JSON.parse(find("#data").textContent ?? "");

function draw() {
  drawNeeds(data.devices);
  drawSpectrograms(data);
  drawCharges(data);
  drawAllocation(data);
  drawFaultLanes(data);
  drawDeviceRows(data);
}

describeReport(data);
draw();
addEventListener("resize", draw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
