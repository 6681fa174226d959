import assert from "node:assert/strict";
import { test } from "node:test";

import { DESK, PHONE, audit, open, see } from "./support/browser.js";

const LISTS = [
  "/",
  "/contracts",
  "/events",
  "/violations",
  "/devices",
  "/sensors",
  "/notifications",
];
const FORMS = ["/sensors/new?kind=poll", "/notifications/new?kind=email", "/broker", "/settings"];

test("axe-core finds nothing on the empty pages", async (t) => {
  const { page } = await open(t);
  for (const path of [...LISTS, "/events/unreadable", "/contracts/7"]) {
    await page.goto(path);
    await audit(page);
  }
});

for (const [colorScheme, viewport] of Object.entries({ light: DESK, dark: PHONE })) {
  test(`axe-core finds nothing in the demo: ${colorScheme}, ${viewport.width} px`, async (t) => {
    const { page, list } = await open(t, { args: ["--demo"], context: { colorScheme, viewport } });
    const [{ id, contract_id }] = await list("verdicts?kept=false");
    const contract = `/contracts/${contract_id}`;
    for (const path of [...LISTS, ...FORMS, contract, `${contract}/edit`, `/verdicts/${id}`]) {
      await page.goto(path);
      await see(page, "This is a demo.");
      if (path.endsWith("edit")) await page.locator("#backtest-outcome").waitFor();
      await audit(page);
    }
  });
}

test("a first page load is under 150 KB, and the next fetches no asset again", async (t) => {
  const { page } = await open(t, { args: ["--demo"] });
  const transferred = async (path) => {
    await page.goto(path);
    return page.evaluate(() => {
      const total = (type) =>
        performance.getEntriesByType(type).reduce((sum, one) => sum + one.transferSize, 0);
      return { html: total("navigation"), assets: total("resource") };
    });
  };
  const first = await transferred("/");
  t.diagnostic(`${first.html} bytes of HTML and ${first.assets} of assets`);
  assert.ok(first.assets > 0 && first.html + first.assets < 150_000);
  assert.ok((await transferred("/settings")).assets < first.assets / 4);
});
