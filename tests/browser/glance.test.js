import assert from "node:assert/strict";

import { waitUntil } from "./support/appliance.js";
import { fill, press, see, testEverywhere } from "./support/browser.js";

const HOUR = 3_600_000;
const ago = (hours) => Date.now() - hours * HOUR;

testEverywhere("a reading is drawn with its limit and its violations", async (home) => {
  const { page, api, look, scripts } = home;
  const values = [-19, -18.5, -12, -18];
  const reading = (value, n) => ({ event_type: "ice:temp", value, timestamp: ago(40 - 10 * n) });
  await api("events", values.map(reading));
  await page.goto("/contracts/new?name=Ice&conditions=NEVER+ice:temp+>+-15");
  if (!scripts) await press(page, "Check and backtest");
  await see(page, "limit -15", "#backtest");
  await see(page, "From -19 to -12; last -18", "#backtest");
  assert.equal(await page.locator("#backtest .violated").count(), 1);
  await look();

  await press(page, "Save");
  await see(page, "limit -15", "#timeline");
  await api("events", { event_type: "ice:temp", value: -3 });
  await waitUntil("the alert", async () => (await api("alerts")).items.length);
  await page.goto("/");
  await page.getByRole("img", { name: "Of the last 30 days, 0 kept and 1 violated" }).waitFor();
  await look();
  await page.locator("#urgent .row-title").click();
  await see(page, "last -3");
  assert.equal(await page.locator(".chart .violated").count(), 1);
  await look();
  await page.goto("/events?type=ice:temp");
  await see(page, "From -19 to -3", "#timeline");
  await look();
});

testEverywhere("each device has a tile, worst first, and its state has bands", async (home) => {
  const { page, api, look } = home;
  const states = { "attic:closed": 9, "shed:open": 30, "shed:closed": 20, "yard:open": 2 };
  const event = ([event_type, hours]) => ({ event_type, timestamp: ago(hours) });
  await api("events", Object.entries(states).map(event));
  await api("contracts", { name: "Doors", conditions: "FOR EACH device, NEVER it:open" });
  await page.goto("/contracts/1");
  assert.deepEqual(await page.locator(".tile strong").allInnerTexts(), ["yard", "attic", "shed"]);
  await page.locator("#device-shed a").click();
  await see(page, "Last reported closed", "#timeline");
  assert.equal(await page.locator("#timeline .band").count(), 1);
  await look();
  await press(page, "Forget shed");
  await page.locator("#device-shed").waitFor({ state: "detached" });
});

testEverywhere("a heartbeat looks healthy, and its line can be copied", async (home) => {
  const { page, api, look } = home;
  await api("contracts", { name: "Backup", conditions: "nas:done EXPECT nas:done WITHIN 25h" });
  await page.goto("/contracts/1");
  await see(page, "/hook/TOKEN/nas:done");
  await look();
  await press(page, "Make a token, and fill it in");
  await see(page, "Copy it now");
  const [, address] = (await page.locator("#hook-line").innerText()).split("'");
  assert.ok((await fetch(address)).ok);
  await page.goto("/");
  await see(page, "Last heard just now", "#contracts");
  await see(page, /1.on.time/);
  assert.doesNotMatch(await page.locator("main").innerText(), /Waiting|0 of 1/);
});

testEverywhere("200 contracts are searched, filtered and paused in bulk", async (home) => {
  const { page, api, look } = home;
  const contract = (_, n) => ({
    name: `${n % 2 ? "Attic" : "Barn"} ${n}`,
    conditions: `NEVER a${n}:on`,
  });
  await api("import", Array.from({ length: 200 }, contract));
  await api("events", { event_type: "a7:on" });
  const search = async (values, count) => {
    await fill(page, values);
    await press(page, "Search");
    await page.waitForURL((url) =>
      Object.entries(values).every(([k, v]) => url.searchParams.get(k) === v),
    );
    await see(page, new RegExp(`^${count}$`), "#contracts");
  };
  await page.goto("/contracts");
  await search({ state: "violated" }, "1 contract");
  await look();
  await search({ q: "barn", state: "" }, "100 contracts");
  await page.getByLabel("All 100").check();
  await press(page, "Pause those ticked");
  await see(page, "Paused. Nothing is judged meanwhile.");
  await search({ q: "", state: "paused" }, "100 contracts");
  await page.getByLabel("Tick Barn 198").check();
  await page.getByLabel("Tick Barn 196").check();
  await press(page, "Resume those ticked");
  await see(page, /^98 contracts$/);
});
