import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";

import { freePort, waitUntil } from "./support/appliance.js";
import { fill, openEditor, press, see, testEverywhere } from "./support/browser.js";

const date = (days) => new Date(Date.now() + days * 86_400_000).toISOString().slice(0, 10);

testEverywhere("a habit is ticked, taken back, and logged for yesterday", async (home) => {
  const { page, api, list, look } = home;
  await api("contracts", { name: "Daily walk", conditions: "walk", frequency: "daily" });
  await page.goto("/");
  await press(page, "Log walk");
  await see(page, /Done today at .* 1 of 1/, "#habits");
  await look();
  await press(page, "Take back walk");
  await see(page, "0 of 1", "#habits");
  assert.deepEqual(await list("events"), []);
  await press(page, "Did it yesterday (walk)");
  await see(page, "Event logged. Verdicts already given stand.");
  assert.match((await list("events"))[0].timestamp, new RegExp(`^${date(-1)}T12:00`));
  await press(page, "Take back yesterday's walk");
  await press(page, "Did it yesterday (walk)");
  await see(page, "Take back yesterday's");
  await page.goto("/events");
  await look();
  await press(page, "Take back walk");
  await see(page, "Nothing heard yet");
});

testEverywhere("a contract is paused until a date, and resumed early", async (home) => {
  const { page, api, look } = home;
  await api("contracts", { name: "Door", conditions: "NEVER door:open" });
  await api("events", { event_type: "door:open" });
  await page.goto("/contracts/1");
  await page.getByText("Pause until…").click();
  await fill(page, { until: date(9) });
  await look();
  await press(page, "Pause until then");
  await see(page, /^Paused until .* at 00:00/, "#standing");
  assert.equal((await api("contracts/1")).ongoing, false);
  await press(page, "Resume Door");
  await see(page, /^Violated/, "#standing");
});

testEverywhere("a contract that rests while away raises no alarm then", async (home) => {
  const { page, api, list, look, scripts } = home;
  const path = "/contracts/new?name=Snacks&conditions=snack+AFTER+walk+TODAY";
  await (scripts ? openEditor(page, path) : page.goto(path));
  await page.getByLabel("Rest while away").check();
  if (scripts) await see(page, /away/, "#reading");
  await press(page, "Save");
  await see(page, "snack AFTER walk TODAY WHILE NOT away:on", "#standing");
  await page.goto("/");
  for (const [isAway, verdicts] of [
    [true, 0],
    [false, 1],
  ]) {
    await page.getByRole("switch", { name: "Away" }).click();
    await page.getByRole("switch", { checked: isAway }).waitFor();
    if (isAway) await see(page, "At rest while you are away.", "#contracts");
    await look();
    await api("events", { event_type: "snack" });
    assert.equal((await list("verdicts")).length, verdicts);
  }
  await page.goto("/contracts/1/edit");
  await page.getByLabel("Rest while away").uncheck();
  await press(page, "Save");
  await see(page, "Saved.");
  assert.equal((await api("contracts/1")).conditions, "snack AFTER walk TODAY");
});

testEverywhere("a pin is chosen on the header, and its events lead to a contract", async (home) => {
  const { page, list, look } = home;
  await page.goto("/sensors/new?kind=gpio");
  await fill(page, { name: "Gate", map: "high = gate:open\nlow = gate:closed", debounce: "soon" });
  await page.getByLabel("Enabled").uncheck();
  await page.getByLabel("Pin 11 GPIO17").check();
  await press(page, "Save sensor");
  await see(page, "“Debounce”", "[role=alert]");
  await look();
  await fill(page, { debounce: "" });
  await press(page, "Save sensor");
  await see(page, "Saved.");
  assert.equal((await list("sensors"))[0].pin, 17);

  await page.locator('a[href^="/contracts/new"]', { hasText: "gate:open" }).click();
  await see(page, "New contract");
  const value = (name) => page.locator(`[name=${name}]`).inputValue();
  assert.deepEqual(await Promise.all(["when", "state", "goal"].map(value)), [
    "gate:open",
    "gate:open",
    "gate:closed",
  ]);
  assert.equal(await page.locator('#event-types [value^="gate:"]').count(), 2);
});

testEverywhere("a draft outlasts Back, and a refusal names its label", async (home) => {
  const { page, scripts } = home;
  const editor = () => (scripts ? openEditor(page) : page.goto("/contracts/new"));
  await editor();
  await fill(page, { name: "Naps", conditions: "nap AFTER lunch TODAY" });
  await page.getByText("Warnings and reminders").click();
  await fill(page, { warn_before: "1h" });
  await page.getByRole("link", { name: "Events", exact: true }).click();
  await see(page, "Nothing heard yet");
  await page.goBack();
  if (scripts) {
    await see(page, "Your draft is back");
    await press(page, "Back");
    await editor();
  }
  assert.equal(await page.locator("#name").inputValue(), "Naps");
  await press(page, "Save");
  await see(page, /^“Warn before” needs a time.*“Frequency”/, "[role=alert]");
  await editor();
  assert.equal(await page.locator("#name").inputValue(), "");
});

testEverywhere("ntfy is set up with a code, and a message's link asks first", async (home, t) => {
  const { page, api, list, look, scripts } = home;
  const [received, port] = [[], await freePort()];
  await page.goto("/notifications/new?kind=ntfy");
  const topic = await page.locator("#topic").inputValue();
  assert.match(topic, /^sentinel-[0-9a-f]{20}$/);
  await see(page, "they work only where it can reach");
  await fill(page, { url: `http://127.0.0.1:${port}` });
  await page.locator("#topic").focus();
  const link = `a[href="ntfy://127.0.0.1:${port}/${topic}?secure=false"]`;
  if (scripts) await page.locator(link).waitFor();
  await look();
  await press(page, "Save channel");
  await page.getByText("Subscribe a phone").click();
  await page.locator(link).waitFor();
  await page.getByRole("img", { name: "QR code" }).waitFor();
  await press(page, "Send a test");
  await see(page, "Cannot reach the server");
  await page.goto("/notifications");
  await see(page, /^Failed$/);
  await look();

  const server = createServer(async (request, response) => {
    received.push(await json(request));
    response.end();
  }).listen(port, "127.0.0.1");
  t.after(() => server.close());
  await once(server, "listening");
  await api("contracts", { name: "Smoke", conditions: "NEVER smoke" });
  await api("events", { event_type: "smoke" });
  await waitUntil("the message", () => received.length);
  await page.goto(new URL(received[0].actions[0].url).pathname);
  await look();
  assert.equal((await list("alerts")).length, 1);
  await press(page, "Acknowledge");
  await see(page, "Acknowledged.");
  assert.deepEqual(await list("alerts"), []);
});

testEverywhere(
  "a device that was heard before its heartbeat was saved is on time",
  async (home) => {
    const { page, api } = home;
    await api("events", { event_type: "freezer:seen" });
    const conditions = "FOR EACH device, it:seen EXPECT it:seen WITHIN 25h";
    await api("contracts", { name: "Silent", conditions });
    await page.goto("/contracts/1");
    await see(page, "No device is late.");
    await see(page, /Last heard/);
  },
);
