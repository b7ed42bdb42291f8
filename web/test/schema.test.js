// The config's schema, as a validator that editors use reads it.

import { Ajv } from "ajv";
import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { ROOT, WPTD } from "./support.js";

/** @param {string[]} flags */
const printed = (...flags) => JSON.parse(execFileSync(WPTD, ["config", ...flags], { encoding: "utf8" }));

const keywords = ["allowComments", "allowTrailingCommas"];
const ajv = new Ajv({ validateFormats: false, allowUnionTypes: true, keywords });
const validate = ajv.compile(printed("--schema"));

test("the schema takes the defaults and every config that is shipped", () => {
  assert.ok(validate(printed()), ajv.errorsText(validate.errors));
  for (const folder of readdirSync(ROOT).filter((name) => ["config", "packaging"].includes(name))) {
    for (const name of readdirSync(join(ROOT, folder)).filter((name) => name.endsWith(".json"))) {
      assert.ok(validate(printed("--config", join(ROOT, folder, name))), name);
    }
  }
});

test("the schema and wptd agree on keys and types", (context) => {
  const folder = mkdtempSync(join(tmpdir(), "wptd-"));
  context.after(() => rmSync(folder, { recursive: true }));
  /** @type {[object, boolean][]} */
  const cases = [
    [{}, true],
    [{ $schema: "wptd.schema.json", http: null }, true],
    [{ http: { listen: null }, policy: { name: "max-min" }, devices: [{ name: "a" }] }, true],
    [{ power: { total_w: "30 dBm" }, safety: { band_hz: ["902M", 928e6] } }, true],
    [{ power: { total_w: "much" } }, false],
    [{ policy: { c1: "0.2" } }, false],
    [{ polcy: {} }, false],
    [{ policy: { name: "best" } }, false],
    [{ air: { subchannels: 50.5 } }, false],
    [{ http: { listen: 9150 } }, false],
    [{ devices: [{ simulated: { distance: 1 } }] }, false],
  ];
  for (const [config, isValid] of cases) {
    const [file, text] = [join(folder, "config.json"), JSON.stringify(config)];
    writeFileSync(file, text);
    assert.equal(validate(config), isValid, text);
    assert.equal(spawnSync(WPTD, ["config", "--config", file]).status, isValid ? 0 : 2, text);
  }
});
