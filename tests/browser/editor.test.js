import assert from "node:assert/strict";
import { test } from "node:test";

import { waitUntil } from "./support/appliance.js";
import { audit, fill, open, openEditor, press, see } from "./support/browser.js";

const HOUR = 3_600_000;
const ago = (event_type, hours) => ({ event_type, timestamp: Date.now() - hours * HOUR });
const HISTORY = [ago("gaming", 100), ago("exercise", 51), ago("gaming", 50), ago("gaming", 20)];

function holds(page, name, value) {
  const field = page.locator(`[name="${name}"]`);
  return waitUntil(`${name} to be ${value}`, async () => (await field.inputValue()) === value);
}

test("a bad rule is marked in place and fixed with one click", async (t) => {
  const { page, api } = await open(t);
  await api("events", [ago("exercise", 1), ago("café", 1), ago("laundry", 1)]);
  await openEditor(page);
  await fill(page, { conditions: "café AFTER exercise WITHIN 2h AND laundry" });
  await see(page, /exercise WITHIN 2h/, "#rule-marks mark");
  await audit(page);
  await page.locator("button.fix").first().click();
  await holds(page, "conditions", "café AFTER (exercise WITHIN 2h) AND laundry");
  await see(page, /exercise/, "#reading");
  await see(page, /laundry has no window/, "#rule-check");

  await fill(page, { conditions: "café AFTER exercize TODAY" });
  await see(page, "Did you mean exercise?");
  await page.locator("button.fix").click();
  await holds(page, "conditions", "café AFTER exercise TODAY");

  await fill(page, { conditions: "café AFTER lau" });
  await page.locator("#completions").getByText("laundry").click();
  await holds(page, "conditions", "café AFTER laundry ");
  await fill(page, { conditions: "nev" });
  await page.locator("#completions").getByText("NEVER").click();
  await holds(page, "conditions", "NEVER ");
});

test("the backtest follows the rule as it is typed, and saves nothing", async (t) => {
  const { page, api, list } = await open(t);
  await api("events", HISTORY);
  await openEditor(page);
  await fill(page, { conditions: "gaming AFTER exercise WITHIN 2h" });
  await see(page, "violated 2 times in the last 30 days, and kept 1 time.", "#backtest");
  await see(page, /No exercise in the 2 h before/, "#backtest .rows");
  assert.equal(await page.locator("#backtest .bad .mark").count(), 2);
  assert.equal(await page.locator("#backtest .good .mark").count(), 1);
  await audit(page);
  await fill(page, { conditions: "gaming AFTER exercise WITHIN 2d", days: "7" });
  await see(page, "violated 1 time in the last 7 days, and kept 2 times.", "#backtest");
  assert.deepEqual([await list("contracts"), await list("verdicts")], [[], []]);
});

test("the builder writes a rule for each device, whose page lists them", async (t) => {
  const { page, api } = await open(t);
  const door = (event_type) => ({ ...ago(event_type, 1), tags: ["door"] });
  await api("events", [door("front:open"), door("back:closed")]);
  await openEditor(page);
  await fill(page, { conditions: "FOR EACH #door, NEVER it:open FOR 5m" });
  await holds(page, "state", "it:open");
  await holds(page, "group", "door");
  await fill(page, { lasts: "10m", name: "Doors" });
  await holds(page, "conditions", "FOR EACH #door, NEVER it:open FOR 10m");
  await see(page, /front has been open for 10 min/, "#backtest .rows");
  await audit(page);
  await press(page, "Save contract");
  await see(page, /Violated/, "#device-front");
  await audit(page);
  await press(page, "Forget front");
  await see(page, "Kept, and never violated so far.", "#standing");
});

test("a suggestion is accepted with one click", async (t) => {
  const { page, api, list } = await open(t);
  await api("events", [{ ...ago("lock:battery", 1), value: 80 }]);
  await page.goto("/contracts/suggestions");
  await audit(page);
  await press(page, "Accept Any low battery");
  await see(page, "Nothing to suggest");
  assert.equal((await list("contracts"))[0].name, "Any low battery");
});

test("the builder writes the text, and follows it", async (t) => {
  const { page, list } = await open(t);
  await openEditor(page);
  await fill(page, { when: "gaming:*", count1: "2", event1: "exercise", length1: "6h" });
  await holds(page, "conditions", "gaming:* AFTER 2x exercise WITHIN 6h");
  await fill(page, { conditions: "door:open EXPECT door:closed WITHIN 5m" });
  await holds(page, "goal", "door:closed");
  await fill(page, { deadline: "15m" });
  await holds(page, "conditions", "door:open EXPECT door:closed WITHIN 15m");

  await page.getByLabel("Every day,").check();
  await fill(page, { name: "Walks", period: "weekly", count1: "3", event1: "a walk" });
  await press(page, "Save contract");
  await see(page, "Its first check is");
  const [{ conditions, frequency }] = await list("contracts");
  assert.deepEqual([conditions, frequency], ['3x "a walk"', "weekly"]);
});

test("a contract is made from a template, edited, paused and deleted", async (t) => {
  const { page, list } = await open(t);
  await page.goto("/contracts");
  assert.ok((await page.locator(".tile").count()) >= 10);
  await page.getByRole("link", { name: "A door left open" }).click();
  await press(page, "Save contract");
  await press(page, "Edit");
  await fill(page, { name: "Back door", priority: "high", poll_every: "soon" });
  await press(page, "Save contract");
  await see(page, "is not a duration", "#poll_every-problem");
  await holds(page, "name", "Back door");
  await fill(page, { poll_every: "30s" });
  await press(page, "Save contract");
  await see(page, "30 s", "#settings");

  await page.goto("/contracts");
  await press(page, "Pause Back door");
  await see(page, "Paused, so nothing is judged.");
  const [{ enabled, priority }] = await list("contracts");
  assert.deepEqual([enabled, priority], [false, "high"]);
  await press(page, "Delete Back door");
  await press(page, "Delete");
  await see(page, "No contracts yet");
});

test("with scripts off, the builder, a fix, the backtest and saving all work", async (t) => {
  const { page, api, list } = await open(t, { context: { javaScriptEnabled: false } });
  await api("events", HISTORY);
  await page.goto("/contracts/new");
  await fill(page, { when: "gaming", event1: "exercize" });
  await press(page, "Write the rule");
  await holds(page, "conditions", "gaming AFTER exercize WITHIN 2h");
  await page.locator("button.fix").click();
  await holds(page, "event1", "exercise");
  await press(page, "Check and backtest");
  await see(page, "violated 2 times", "#backtest");

  await fill(page, { name: "Games", length1: "3h" });
  await page.locator("#name").press("Enter");
  await press(page, "Log gaming");
  await see(page, /^Violated today/, "#standing");
  await page.getByText("Snooze…").click();
  await press(page, "8 hours");
  await see(page, "Snoozed until");
  await press(page, "Acknowledge");
  await see(page, "Acknowledged.");
  assert.equal((await list("contracts"))[0].conditions, "gaming AFTER exercise WITHIN 3h");
});
