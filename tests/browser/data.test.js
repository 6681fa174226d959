import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { test } from "node:test";

import { waitUntil } from "./support/appliance.js";
import { audit, fill, open, press, see } from "./support/browser.js";

const file = (name, content) => ({ name, mimeType: "text/plain", buffer: Buffer.from(content) });
const LOG = file("log.csv", "Date;Activity\r\n01/02/2025 08:00;walk\r\n03/02/2025 09:00;swim\r\n");

async function download(page, link) {
  const [saved] = await Promise.all([page.waitForEvent("download"), press(page, link)]);
  return readFile(await saved.path());
}

test("a file is previewed, imported once, and exported", async (t) => {
  const { page, list } = await open(t);
  await page.goto("/settings/data");
  await page.getByLabel("File to import").setInputFiles(LOG);
  await press(page, "Preview");
  await page.locator('#date_order[aria-invalid="true"]').waitFor();
  await fill(page, { date_order: "dmy" });
  await press(page, "Preview");
  await see(page, "3 Feb 2025", "#import-result");
  await audit(page);
  assert.deepEqual(await list("events"), []);
  for (const outcome of [/2 events/, /already/]) {
    await press(page, "Import");
    await see(page, outcome, "#import-result .good");
    assert.equal((await list("events")).length, 2);
  }
  assert.match(String(await download(page, "Events as CSV")), /walk[^]*swim/);
});

test("with scripts off, a file is imported", async (t) => {
  const { page, list } = await open(t, { context: { javaScriptEnabled: false } });
  await page.goto("/settings/data");
  const contracts = JSON.stringify([{ name: "Walk", conditions: "walk", frequency: "daily" }]);
  await page.getByLabel("File to import").setInputFiles(file("contracts.json", contracts));
  await press(page, "Import");
  await see(page, "Walk", "#import-result");
  assert.equal((await list("contracts"))[0].frequency, "daily");
});

test("a backup is restored, and a damaged one is refused", async (t) => {
  const { page, api, list } = await open(t);
  await api("events", { event_type: "before" });
  await page.goto("/settings/data");
  const backup = await download(page, "Download a backup");
  await api("events", { event_type: "after" });
  const restore = async (bytes) => {
    await page.getByLabel("Backup file").setInputFiles(file("home.backup", bytes));
    await page.getByLabel("Replace everything stored here").check();
    await press(page, "Restore");
  };
  await restore(backup.subarray(0, -20));
  await see(page, "cut short", "#restore-result");
  assert.equal((await list("events")).length, 2);
  await restore(backup);
  await see(page, "Sentinel is restarting with 1 event");
  await waitUntil("the restart", async () => (await list("events").catch(() => [])).length === 1);
});

test("copies need a key, and say why they did not arrive", async (t) => {
  const { page } = await open(t);
  await page.goto("/settings/data");
  await page.getByLabel("Copy to the USB stick").check();
  await press(page, "Save and back up now");
  await see(page, "Make a key first", "#copies");
  assert.match(String(await download(page, "Make and download a key")), /^AGE-SECRET-KEY/m);
  await press(page, "Save and back up now");
  await see(page, "no stick is mounted", "#copies");
  await audit(page);
  await page.getByLabel("Copy to the USB stick").uncheck();
  await press(page, "Save and back up now");
  await see(page, "A backup was taken");
});
