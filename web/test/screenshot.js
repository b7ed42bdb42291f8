// Takes docs/page.png from a minute of the default run, in which one device leaves for a while.

import { join } from "node:path";
import { LAPTOP, ROOT, launchBrowser, reachBlock, startDaemon } from "./support.js";

const browser = await launchBrowser();
const daemon = await startDaemon("--set=devices.3.simulated.away_s=[[24,33]]");
try {
  await new Promise((resolve) => setTimeout(resolve, 58_000));
  const page = await browser.newPage({ viewport: LAPTOP, colorScheme: "dark", deviceScaleFactor: 1.5 });
  await page.goto(daemon.url);
  await reachBlock(page, 600);
  await page.screenshot({ path: join(ROOT, "docs/page.png"), fullPage: true });
} finally {
  await daemon.kill();
  await browser.close();
}
