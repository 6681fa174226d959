import assert from "node:assert/strict";
import { test } from "node:test";

import { startMosquitto } from "./support/appliance.js";
import { PASSWORD, audit, fill, open, press, see } from "./support/browser.js";

test("a newcomer is led from set-up to a first violation", async (t) => {
  const { page, api } = await open(t, { stranger: true, context: { timezoneId: "Asia/Tokyo" } });
  await page.goto("/");
  await see(page, "Set up Sentinel");
  await audit(page);
  await fill(page, { password: PASSWORD, confirm: "something else" });
  await press(page, "Set up and continue");
  await page.locator('#confirm[aria-invalid="true"]').waitFor();
  await fill(page, { password: PASSWORD, confirm: PASSWORD });
  await press(page, "Set up and continue");

  await see(page, "Welcome to Sentinel");
  assert.equal((await api("status")).clock.time_zone, "Asia/Tokyo");
  await press(page, "Log “exercise”");
  await page.getByRole("img", { name: "Done" }).waitFor();
  await press(page, "Start with that one");
  await press(page, "Save");
  await see(page, "Its trigger has not happened since it was saved.");
  await press(page, "Dashboard");
  await press(page, "Log gaming");

  await see(page, "1 contract needs attention");
  await see(page, /Needed 2 × exercise.*found 1/, "#urgent");
  assert.equal(await page.locator("#first-steps").count(), 0);
  await press(page, "Acknowledge");
  await see(page, "Nothing new needs attention");
});

test("a link to a page leads through the login and back", async (t) => {
  const { page } = await open(t, { stranger: true });
  await page.request.post("/setup", { form: { password: PASSWORD, confirm: PASSWORD } });
  await page.goto("/settings");
  await press(page, "Log out");
  await see(page, "Welcome back");
  await page.goto("/violations?show=all");
  await audit(page);
  await fill(page, { password: "not the password" });
  await press(page, "Log in");
  await page.locator(".problem, [role=alert]").waitFor();
  await fill(page, { password: PASSWORD });
  await press(page, "Log in");
  await see(page, "No verdicts");
});

for (const kind of ["Mosquitto", "the built-in broker"]) {
  test(`a contract made in the browser is judged live, through ${kind}`, async (t) => {
    const broker = kind === "Mosquitto" ? await startMosquitto(t) : undefined;
    const { page, publish } = await open(t, { broker });
    await page.goto("/contracts");
    await press(page, "Create New Contract");
    const conditions = "gaming:league_of_legends AFTER 2x exercise WITHIN 6h";
    await fill(page, { name: "Gaming after exercise", conditions });
    await press(page, "Save contract");
    await see(page, "Saved.");

    await page.goto("/");
    await see(page, "All is well");
    await page.evaluate(() => (window.neverReloaded = true));
    await publish("sentinel/events/exercise");
    await publish("sentinel/events/gaming/league_of_legends");
    await see(page, "1 contract needs attention");
    await publish("sentinel/events/exercise");
    await publish("sentinel/events/gaming/league_of_legends");
    await see(page, /^Kept /, "#contracts");
    assert.ok(await page.evaluate(() => window.neverReloaded));
  });
}
