// A daemon on the virtual radio, and a headless Chromium that can reach nothing else.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { chromium } from "playwright-core";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const WPTD = process.env.WPTD ?? join(ROOT, "target/debug/wptd");
export const LAPTOP = { width: 1440, height: 820 };
export const PHONE = { width: 360, height: 740 };
export const HOSTILE_NAMES = [
  "<img src=x onerror=alert(1)>",
  "</script><script>alert(1)</script>&amp;\"'",
  "<!--<script>\\ ${x} $& \u2028\n\u202e",
  "__proto__",
  "W".repeat(200),
  "温度計 🔋",
];

export function launchBrowser() {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const names = ["chromium", "google-chrome", "chromium-browser"];
  const found = names.flatMap((name) => folders.map((folder) => join(folder, name))).find(existsSync);
  const executablePath = process.env.CHROMIUM ?? found;
  if (!executablePath) throw new Error("no chromium is on PATH; install it, or set CHROMIUM");
  const args = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
  ];
  return chromium.launch({ executablePath, args });
}

/**
 * Runs the daemon on a free port, unless `flags` name another.
 * @param {string[]} flags
 */
export async function startDaemon(...flags) {
  const args = ["run", "--quiet", "--log-format=json", "--set=http.listen=127.0.0.1:0", ...flags];
  const env = { ...process.env, RUST_LOG: "info", NOTIFY_SOCKET: undefined };
  const child = spawn(WPTD, args, { env, stdio: ["ignore", "pipe", "pipe"] });
  const ended = once(child, "exit");
  const kill = async () => void (await (child.kill("SIGKILL"), ended));
  const log = [];
  for await (const line of createInterface(child.stderr)) {
    /** @type {string | undefined} */
    const address = JSON.parse(line).address;
    if (address) return { child, address, url: `http://${address}/`, kill };
    log.push(line);
  }
  throw new Error(`wptd did not start: ${log.join("\n")}`);
}

/**
 * @param {import("playwright-core").Page} page
 * @param {number} block
 */
export function reachBlock(page, block) {
  const isReached = (/** @type {number} */ least) =>
    Number(document.querySelector("#block")?.textContent?.replaceAll(",", "")) >= least;
  return page.waitForFunction(isReached, block, { timeout: 120_000, polling: 100 });
}

/**
 * Where across or down a canvas, from 0 to 1, there are pixels of exactly this colour.
 * @param {import("playwright-core").Page} page
 * @param {string} selector
 * @param {number} rgb
 * @param {"across" | "down"} [way]
 */
export function placesOf(page, selector, rgb, way = "across") {
  return page.locator(selector).evaluate(
    (/** @type {HTMLCanvasElement} */ canvas, { rgb, way }) => {
      const { width, height } = canvas;
      const pixels = new DataView(
        canvas.getContext("2d")?.getImageData(0, 0, width, height).data.buffer ?? new ArrayBuffer(0),
      );
      const places = new Set();
      for (let at = 0; at < pixels.byteLength; at += 4) {
        if (pixels.getUint32(at) !== rgb * 256 + 255) continue;
        places.add(way === "across" ? ((at / 4) % width) / width : Math.floor(at / 4 / width) / height);
      }
      return /** @type {number[]} */ ([...places]);
    },
    { rgb, way },
  );
}
