import assert from "node:assert/strict";
import { test } from "node:test";

import { freePort, waitUntil } from "./support/appliance.js";
import { fill, open, openEditor, press, see } from "./support/browser.js";

const MARKUP = `'"></textarea></title><i class=leak>&amp;`;
const QUOTED = JSON.stringify(MARKUP);

async function staysText(page) {
  await see(page, "<i class=leak>&amp;");
  assert.equal(await page.locator(".leak").count(), 0, page.url());
}

test("stored markup stays text on every page that shows it", async (t) => {
  const { page, api, publish } = await open(t);
  const url = `http://127.0.0.1:${await freePort()}`;
  await api("channels", { name: MARKUP, kind: "webhook", url });
  await api("tokens", { name: MARKUP, scope: "read" });
  await api("sensors", { name: MARKUP, kind: "mqtt", topic: MARKUP, field: MARKUP, event: MARKUP });
  await publish("sentinel/events", MARKUP);
  await waitUntil("the unreadable message", async () => (await api("status")).mqtt.unreadable);

  await openEditor(page);
  await fill(page, { conditions: MARKUP });
  await page.locator("#rule-marks mark").waitFor({ state: "attached" });
  await staysText(page);
  const conditions = `${QUOTED} AFTER 2x ${QUOTED} TODAY`;
  await fill(page, { name: MARKUP, description: MARKUP, violation_message: MARKUP, conditions });
  await see(page, MARKUP, "#reading");
  await press(page, "Save");
  await see(page, "Saved.");

  await page.goto("/events");
  await fill(page, { event_type: MARKUP, description: MARKUP, tags: MARKUP });
  await press(page, "Log it");
  await see(page, "was violated");
  await openEditor(page, "/contracts/1/edit");
  await see(page, "violated 1 time");
  await staysText(page);

  const contract = ["/contracts", "/contracts/1", "/contracts/1/delete", "/verdicts/1"];
  const lists = ["/", "/events", "/events/unreadable", "/violations", "/sensors", "/notifications"];
  const others = ["/settings", "/sensors/1/delete", "/notifications/1/delete"];
  const refused = `/violations?contract=${encodeURIComponent(MARKUP)}`;
  for (const path of [...contract, ...lists, ...others, refused]) {
    await page.goto(path);
    await staysText(page);
  }
});

test("markup in every field of every refused form comes back as it was typed", async (t) => {
  const { page } = await open(t);
  const sensors = ["mqtt", "gpio", "poll"].map((kind) => `/sensors/new?kind=${kind}`);
  const kinds = ["ntfy", "email", "webhook", "gpio"];
  const channels = kinds.map((kind) => `/notifications/new?kind=${kind}`);
  for (const path of ["/contracts/new", "/events", "/settings", ...sensors, ...channels]) {
    await page.goto(path);
    const form = page.locator("main form[method=post]").first();
    const texts = form.locator("textarea, input:is(:not([type]), [type=text], [type=url])");
    const count = await texts.count();
    await texts.evaluateAll((all, text) => all.forEach((one) => (one.value = text)), MARKUP);
    await form.evaluate((element) => element.submit());
    await page.locator("[data-refusal]").waitFor();
    const values = await texts.evaluateAll((all) => all.map((one) => one.value));
    assert.deepEqual(values, Array(count).fill(MARKUP), path);
    assert.equal(await page.locator(".leak").count(), 0, path);
  }
});
