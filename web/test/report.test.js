import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test } from "node:test";
import { pathToFileURL } from "node:url";
import { HOSTILE_NAMES, LAPTOP, PHONE, WPTD, launchBrowser, placesOf } from "./support.js";

/** @import { TestContext } from "node:test" */

const browser = await launchBrowser();
const folder = mkdtempSync(join(tmpdir(), "wptd-"));
after(async () => {
  await browser.close();
  rmSync(folder, { recursive: true });
});

const HOSTILE = `--set=devices=${JSON.stringify(HOSTILE_NAMES.map((name) => ({ name })))}`;
const RUN = ["run", "--unpaced", "--quiet", "--set=http=null"];

/** @param {string[]} args */
const wptd = (...args) => execFileSync(WPTD, args, { cwd: folder, stdio: "pipe" });

/**
 * Opens the report of `input`. The test fails if the page complains, opens a dialog or asks for any other file.
 * @param {TestContext} context
 * @param {{width: number, height: number}} viewport
 * @param {string} input
 */
async function open(context, viewport, input) {
  wptd("report", input, "--out=page.html");
  const [page, url] = [await browser.newPage({ viewport }), pathToFileURL(join(folder, "page.html")).href];
  /** @type {string[]} */
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (entry) => entry.type() === "error" && faults.push(entry.text()));
  page.on("dialog", (dialog) => (faults.push(dialog.message()), dialog.dismiss()));
  page.on("request", (request) => request.url() !== url && faults.push(request.url()));
  context.after(async () => {
    await page.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(url);
  return page;
}

test("draws records on a phone, and keeps names as text", async (context) => {
  const input = "<img src=x onerror=alert(2)>.jsonl";
  wptd(...RUN, "--blocks=20", `--jsonl=${input}`, HOSTILE);
  const page = await open(context, PHONE, input);
  assert.deepEqual(await page.locator(".device h3").allTextContents(), HOSTILE_NAMES);
  for (const selector of [".need-name", ".key"]) {
    assert.deepEqual((await page.locator(selector).allTextContents()).sort(), [...HOSTILE_NAMES].sort());
  }
  assert.equal(await page.title(), `${input}: wptd report`);
  assert.equal(await page.locator("img").count(), 0);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), PHONE.width);
  assert.ok(await page.locator("#simulated").isVisible());
  assert.match(await page.locator(".load").first().innerText(), /^load [\d.]+ mW$/);
});

test("draws a trace up to its outage", async (context) => {
  const devices = [{ name: "lasts" }, { name: "dies", simulated: { capacity_j: 0.5 } }];
  wptd(
    "simulate",
    "--trace=trace",
    "--set=study.after_outage_h=0.0001",
    `--set=devices=${JSON.stringify(devices)}`,
  );
  const page = await open(context, LAPTOP, "trace");
  assert.equal(await page.innerText("#emptied"), "1 of 2");
  assert.match(await page.locator(".need").first().innerText(), /^dies\s+0 %\s+empty$/);
  const line = await placesOf(page, "#charges", 0xd55e00);
  assert.ok(Math.min(...line) < 0.1 && Math.max(...line) > 0.95);
});

test("shows one bad block of a real radio's 10,000, where it was", async (context) => {
  const records = Array.from({ length: 10_000 }, (_, block) => ({
    block,
    time_s: block / 10,
    names: ["a"],
    power_w: [0, 1],
    ...(block === 7500
      ? { missing: [{ device: 0, slot: "silent", state: "hibernating" }], faults: { "<b>late": 1 } }
      : { reports: [{ device: 0, level: "low", subchannels: [1], gains: [2e-3] }] }),
  }));
  writeFileSync(join(folder, "real"), records.map((record) => JSON.stringify(record)).join("\n"));
  const page = await open(context, LAPTOP, "real");
  assert.deepEqual(await page.locator(".lane span").allInnerTexts(), [
    "outages",
    "radio: <b>late",
    "slot: silent",
  ]);
  const marks = { ".lane:first-child canvas": 0xc01c28, ".battery": 0xf3a5ab };
  for (const [canvas, rgb] of Object.entries(marks)) {
    const places = await placesOf(page, canvas, rgb);
    assert.ok(places.length > 0 && places.every((place) => place > 0.75 && place < 0.79), canvas);
  }
  assert.match(await page.innerText("#notes"), /what the node learned/);
  assert.equal(await page.innerText(".harvest"), "2 mW");
  assert.doesNotMatch(await page.innerText("body"), /simulated|sim\./i);
});

test("draws a capture with its pilots marked", async (context) => {
  wptd(...RUN, "--blocks=3", "--record=lab", HOSTILE);
  const page = await open(context, LAPTOP, "lab");
  assert.deepEqual(await page.locator(".device h3").allTextContents(), HOSTILE_NAMES);
  assert.match(await page.innerText("#pilot-summary"), /in 3 blocks/);
  assert.notDeepEqual(await placesOf(page, "#spectrogram", 0x0b7a55), []);
  assert.notDeepEqual(await placesOf(page, "#close-up", 0x3dffc5), []);
});
