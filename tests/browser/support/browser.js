// Chromium, with a page that fails its test on any script error or outside request.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { after, test } from "node:test";

import axe from "axe-core";
import { chromium } from "playwright-core";

import { PATIENCE_MS, TOKEN, startAppliance } from "./appliance.js";

export const PASSWORD = "correct horse battery";
export const PHONE = { width: 390, height: 844 };
export const DESK = { width: 1280, height: 800 };

const OFFLINE = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

const executablePath = process.env.PATH.split(delimiter)
  .flatMap((folder) => ["chromium", "chromium-browser"].map((name) => join(folder, name)))
  .find((path) => existsSync(path));
assert.ok(executablePath, "Chromium is not on PATH. Install the package `chromium`.");
const browser = await chromium.launch({ executablePath, args: OFFLINE });
after(() => browser.close());

/** Starts an appliance and opens a page for it. A `stranger` has no token, and must log in. */
export async function open(t, { stranger = false, context: options, ...setup } = {}) {
  const appliance = await startAppliance(t, setup);
  const context = await browser.newContext({
    baseURL: appliance.url,
    viewport: PHONE,
    extraHTTPHeaders: stranger ? {} : { authorization: `Bearer ${TOKEN}` },
    ...options,
  });
  context.setDefaultTimeout(PATIENCE_MS);
  const page = await context.newPage();
  const faults = [];
  // Leaving a page cuts off the scripts that it is still fetching.
  const isCutOff = ({ message }) => message.startsWith("Failed to fetch dynamically imported");
  page.on("pageerror", (error) => isCutOff(error) || faults.push(error.message));
  page.on("dialog", (dialog) => faults.push(`a dialog: ${dialog.message()}`));
  page.on("console", (line) => /Content Security/.test(line.text()) && faults.push(line.text()));
  page.on("request", (request) => {
    if (!/^data:/.test(request.url()) && !request.url().startsWith(appliance.url)) {
      faults.push(`an outside request: ${request.url()}`);
    }
  });
  t.after(async () => {
    await context.close();
    assert.deepEqual(faults, []);
  });
  return { page, ...appliance };
}

/** Waits until `text` is visible, within the element that `selector` finds. */
export function see(page, text, selector = "body") {
  return page.locator(selector).getByText(text).filter({ visible: true }).first().waitFor();
}

export function press(page, name) {
  const named = { name, exact: true };
  return page.getByRole("button", named).or(page.getByRole("link", named)).first().click();
}

/** Fills fields by their names. */
export async function fill(page, values) {
  for (const [name, value] of Object.entries(values)) {
    const field = page.locator(`[name="${name}"]:not([type=hidden])`);
    const isSelect = await page.locator(`select[name="${name}"]`).count();
    await (isSelect ? field.selectOption(value) : field.fill(value));
  }
}

export async function openEditor(page, path = "/contracts/new") {
  await page.goto(path);
  await page.locator("#editor[data-ready]").waitFor();
}

/** Fails on anything that axe-core finds, and on a page wider than its window. */
export async function audit(page) {
  await page.evaluate(axe.source);
  const { violations } = await page.evaluate(() => window.axe.run({ resultTypes: ["violations"] }));
  const found = violations.map(
    ({ id, nodes }) => `${id}: ${nodes[0].html} ${nodes[0].failureSummary}`,
  );
  assert.deepEqual(found, [], page.url());
  const overflow = await page.evaluate(() => document.documentElement.scrollWidth - innerWidth);
  assert.ok(overflow <= 0, `${page.url()} is ${overflow} px too wide`);
}

/**
 * Runs a test on a phone, at a desk, and with no scripts. Its `look` audits the page where axe-core
 * can run.
 */
export function testEverywhere(name, run) {
  const ways = {
    phone: { viewport: PHONE },
    desk: { viewport: DESK },
    "no scripts": { javaScriptEnabled: false },
  };
  for (const [way, context] of Object.entries(ways)) {
    test(`${name}: ${way}`, async (t) => {
      const opened = await open(t, { context, args: ["--time-zone", "UTC"] });
      const scripts = context.javaScriptEnabled ?? true;
      await run({ ...opened, scripts, look: () => scripts && audit(opened.page) }, t);
    });
  }
}
