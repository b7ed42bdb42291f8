import assert from "node:assert/strict";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test } from "node:test";
import {
  HOSTILE_NAMES,
  LAPTOP,
  PHONE,
  ROOT,
  launchBrowser,
  placesOf,
  reachBlock,
  startDaemon,
} from "./support.js";

/** @import { Page } from "playwright-core" */
/** @import { TestContext } from "node:test" */

const browser = await launchBrowser();
after(() => browser.close());

/**
 * Opens the page of a new daemon. The test fails if the page throws, asks another server or tries to write.
 * @param {TestContext} context
 * @param {{width: number, height: number}} viewport
 * @param {string[]} flags
 */
async function open(context, viewport, ...flags) {
  const daemon = await startDaemon(...flags);
  const page = await browser.newPage({ viewport });
  page.setDefaultTimeout(60_000);
  /** @type {string[]} */
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (entry) => /Content.Security/i.test(entry.text()) && faults.push(entry.text()));
  page.on("request", (request) => {
    if (!request.url().startsWith(daemon.url) || request.method() !== "GET") faults.push(request.url());
  });
  context.after(async () => {
    await daemon.kill();
    await page.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(daemon.url);
  return { daemon, page };
}

/**
 * @param {Page} page
 * @param {string} state
 */
const reachState = (page, state) => page.locator("#state", { hasText: state }).waitFor();

test("shows a live run, marked as simulated", async (context) => {
  const { page } = await open(context, LAPTOP);
  await reachBlock(page, 15);
  await reachState(page, "Live");
  assert.deepEqual(await page.locator(".device h3").allTextContents(), [..."abcdef"]);
  const levels = ["high", "moderate", "low", "moderate", "moderate", "low"];
  assert.deepEqual(await page.locator(".level").allTextContents(), levels);
  assert.ok(await page.locator("#simulated").isVisible());
  assert.match(await page.locator(".charge").first().innerText(), /^simulated charge 9\d\.\d %$/);
  assert.match(await page.locator(".gain").first().innerText(), /^−\d\d\.\d dB$/);
  assert.match(await page.locator(".harvest").first().innerText(), /^\d+\.\d\d mW$/);
  assert.equal(await page.innerText("#power"), "1 W");
  assert.match(await page.innerText("#airtime"), /^\d\d\.\d %$/);
  assert.match(await page.innerText("#margin"), /\d ms$/);
  assert.ok((await page.locator("#faults dt").allTextContents()).includes("short read"));
  const [low, high] = [0xc2410c, 0x0b7a55];
  assert.notDeepEqual(await placesOf(page, "#spectrum", low), []);
  assert.notDeepEqual(await placesOf(page, ".device:first-child .gains", high), []);
  assert.deepEqual(await placesOf(page, ".device:first-child .gains", low), []);
  assert.ok(await page.locator("#slots").isHidden());
  assert.equal(await page.locator("input, button, form, select").count(), 0);
});

test("sixty batteries fit the first screen, neediest first", async (context) => {
  const devices = Array.from({ length: 60 }, (_, index) => ({
    name: `n${index}`,
    simulated: { charge: 0.99 - 0.01 * index, capacity_j: index === 7 ? 1 : 1000 },
  }));
  const { page } = await open(context, LAPTOP, `--set=devices=${JSON.stringify(devices)}`);
  await page.locator(".need:first-child", { hasText: /^n7.*\d (s|min)$/ }).waitFor();
  const others = devices.map(({ name }) => name).filter((name) => name !== "n7");
  assert.deepEqual(await page.locator(".need-name").allTextContents(), ["n7", ...others.reverse()]);
  assert.ok(((await page.locator(".need").last().boundingBox())?.y ?? Infinity) < LAPTOP.height / 2);
});

test("devices that share a subchannel each get a bar of their own height", async (context) => {
  const { daemon, page } = await open(context, LAPTOP, "--policy-command=exit 3");
  await page.locator("#policy-faults", { hasText: /dead[1-9]/ }).waitFor();
  const feed = await (await fetch(`${daemon.url}page/feed`)).json();
  feed.status.latest.spectrum_w.fill(1e-12)[10] = 1e-7;
  feed.status.devices = feed.status.devices.slice(0, 2);
  Object.assign(feed.status.devices[0], { name: "strong", level: "high", subchannels: [10], gains: [1e-2] });
  Object.assign(feed.status.devices[1], { name: "weak", level: "low", subchannels: [10], gains: [1e-5] });
  await page.route("**/feed*", (route) => route.fulfill({ json: { ...feed, rows: [] } }));
  await page.locator("h3", { hasText: "weak" }).waitFor();
  const height = async (/** @type {number} */ rgb) => (await placesOf(page, "#spectrum", rgb, "down")).length;
  // The scale is 70 dB deep, and ends at the strong device's level or up to 25 dB above it.
  const share = (await height(0xc2410c)) / (await height(0x0b7a55));
  assert.ok(share > 0.3 && share < 0.6, String(share));
});

test("the waterfall lights the subchannel that has the power", async (context) => {
  const steady = ["--set=simulation.channel.coherence_s=1e9", "--set=devices=[{}]"];
  const { daemon, page } = await open(context, LAPTOP, ...steady);
  await reachBlock(page, 3);
  const { latest } = await (await fetch(`${daemon.url}status`)).json();
  const subchannel = latest.power_w.findIndex((/** @type {number} */ power_w) => power_w > 0.99);
  const left = Math.min(...(await placesOf(page, "#waterfall", 0x121a2b)));
  const lit = await placesOf(page, "#waterfall", 0xfff2a8);
  const middle = (Math.min(...lit) + Math.max(...lit)) / 2;
  assert.equal(Math.floor((50 * (middle - left)) / (1 - left)), subchannel);
});

test("shows the time slots, the expected DC power and a device that is out of reach", async (context) => {
  const devices = [9, 60].map((distance_m) => ({ simulated: { distance_m } }));
  const settings = [
    `devices=${JSON.stringify(devices)}`,
    "power.sharing=time",
    "power.burst_db=6.02",
    "policy.harvester=p2110b",
    "simulation.channel.coherence_s=1e9",
  ];
  const { page } = await open(context, PHONE, ...settings.map((setting) => `--set=${setting}`));
  await page.locator(".dc", { hasText: "out of reach" }).waitFor();
  await page.locator("#slot-summary", { hasText: /^1 slot.*peak 4 W; 75 % idle$/ }).waitFor();
  assert.match(await page.locator(".dc").first().innerText(), /^expected DC [\d.]+ µW$/);
  assert.ok(await page.locator("#slots").isVisible());
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), PHONE.width);
});

test("fits a phone, and keeps names as text", async (context) => {
  const names = HOSTILE_NAMES;
  const { page } = await open(
    context,
    PHONE,
    `--set=devices=${JSON.stringify(names.map((name) => ({ name })))}`,
  );
  await reachBlock(page, 2);
  assert.deepEqual(await page.locator(".device h3").allTextContents(), names);
  assert.equal(await page.locator("main img").count(), 0);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), PHONE.width);
  const sizes = await page
    .locator("main *")
    .evaluateAll((all) => all.map((element) => parseFloat(getComputedStyle(element).fontSize)));
  assert.ok(Math.min(...sizes) >= 12);
});

test("says when the daemon hangs or dies, and picks up the next run", async (context) => {
  const { daemon, page } = await open(context, LAPTOP);
  await reachState(page, "Live");
  daemon.child.kill("SIGSTOP");
  await reachState(page, "Lost");
  daemon.child.kill("SIGCONT");
  await reachState(page, "Live");
  assert.ok(await page.locator("#alarm").isHidden());

  await daemon.kill();
  await reachState(page, "Lost");
  assert.match(await page.innerText("#alarm"), /^Lost the daemon at /);
  const next = await startDaemon(`--set=http.listen=${daemon.address}`, '--set=devices=[{"name":"new"}]');
  context.after(next.kill);
  await reachState(page, "Live");
  assert.deepEqual(await page.locator(".device h3").allTextContents(), ["new"]);
});

test("says when blocks stop", async (context) => {
  // An unpaced run waits for the reader of its records, and nobody reads these.
  const { page } = await open(context, LAPTOP, "--unpaced", "--jsonl=-");
  await reachState(page, "Stalled");
  assert.match(await page.innerText("#alarm"), /^Blocks have stopped/);
});

test("shows a reload, and why one was refused", async (context) => {
  const folder = mkdtempSync(join(tmpdir(), "wptd-"));
  context.after(() => rmSync(folder, { recursive: true }));
  const file = join(folder, "config.json");
  writeFileSync(file, "{}");
  const { daemon, page } = await open(context, LAPTOP, `--config=${file}`);
  await reachState(page, "Live");
  writeFileSync(file, '{"<b>x</b>": 1}');
  daemon.child.kill("SIGHUP");
  await page.locator("#refusal", { hasText: "<b>x</b>: unknown key" }).waitFor();
  writeFileSync(file, '{"policy": {"name": "uniform"}}');
  daemon.child.kill("SIGHUP");
  await page.locator("#tones", { hasText: "on 50 subchannels" }).waitFor();
  assert.match(await page.innerText("#setup"), /Policy uniform/);
  assert.ok(await page.locator("#refusal").isHidden());
});

test("labels the figures of an uncalibrated real radio as relative", async (context) => {
  const { daemon, page } = await open(context, LAPTOP);
  await reachBlock(page, 1);
  const feed = await (await fetch(`${daemon.url}page/feed`)).json();
  Object.assign(feed.status, { simulated: false, power_is_relative: true, gains_are_relative: true });
  for (const device of feed.status.devices) {
    for (const key of Object.keys(device)) if (key.startsWith("simulated")) device[key] = null;
  }
  await page.route("**/feed*", (route) => route.fulfill({ json: { ...feed, rows: [] } }));
  await page.locator("#relative", { hasText: "Watts are relative" }).waitFor();
  assert.equal(await page.innerText("#power-title"), "Power (relative)");
  assert.equal(await page.locator(".gain-title").first().innerText(), "Rel. gains");
  assert.match(await page.locator(".need").first().innerText(), /^f\s+low\s+–$/);
  assert.doesNotMatch(await page.innerText("body"), /simulated|sim\./i);
});

test("shows the meters: which are relative, which see nothing, and the messages", async (context) => {
  const settings = [
    "air.spacing_hz=2000",
    "radio.sample_rate_hz=160e3",
    "simulation.meters.period_s=1",
    "air.meters.period_s=2",
    "devices.0.simulated.meter=square-root",
    "devices.5.simulated.loss_db=60",
  ];
  const flags = [`--config=${join(ROOT, "config/meters.json")}`, ...settings.map((each) => `--set=${each}`)];
  const { page } = await open(context, LAPTOP, ...flags);
  await page.locator(".state", { hasText: "sees nothing" }).waitFor();
  const titles = await page.locator(".gain-title").allInnerTexts();
  assert.deepEqual(titles.slice(0, 2), ["Rel. gains", "Gains"]);
  assert.match(await page.innerText("#message-summary"), /^[1-9]\d* messages taken; [1-9]/);
  assert.match(await page.innerText("#refused"), /unknown device\s+0/);
  assert.doesNotMatch(await page.innerText("body"), /uplink/i);
});
