import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { test } from "node:test";

import { waitUntil } from "./support/appliance.js";
import { audit, fill, open, press, see } from "./support/browser.js";

test("a sensor is added from a preset, after listening to its topic", async (t) => {
  const { page, api, publish, list } = await open(t);
  await publish("zigbee2mqtt/porch", '{"contact":false,"battery":97}', "--retain");
  await page.goto("/sensors");
  await fill(page, { preset: "zigbee2mqtt_contact", name: "Porch" });
  await press(page, "Continue");
  await press(page, "Listen");
  await waitUntil("a live payload", async () => {
    await publish("zigbee2mqtt/porch", '{"battery":96}');
    return page.locator("#heard").getByText("No event.").count();
  });
  await see(page, '"battery":97', "#heard");
  await see(page, "porch:open", "#heard");
  await audit(page);
  assert.deepEqual([await list("sensors"), await list("events")], [[], []]);

  await api("contracts", { name: "Shut", conditions: "porch:open EXPECT porch:closed WITHIN 1h" });
  await press(page, "Save sensor");
  await see(page, "Shut", "#sensors");
  await page.goto("/events");
  await see(page, "porch:open", "#events");
  await publish("zigbee2mqtt/porch", '{"contact":true}');
  await see(page, "porch:closed", "#events");

  await publish("sentinel/events", "{broken");
  await waitUntil("the unreadable message", async () => (await api("status")).mqtt.unreadable);
  await page.getByRole("link", { name: "Unreadable" }).click();
  await see(page, "{broken");
  await page.goto("/sensors");
  await press(page, "Delete Porch");
  await press(page, "Delete");
  await see(page, "No sensors yet");
});

test("a channel is added and tested, and its outbox shows what waits", async (t) => {
  const received = [];
  let status = 503;
  const server = createServer(async (request, response) => {
    received.push({ body: await json(request), key: request.headers["x-key"], status });
    response.writeHead(status).end();
  }).listen(0, "127.0.0.1");
  t.after(() => server.close());
  await once(server, "listening");

  const { page, api } = await open(t);
  await page.goto("/notifications");
  await page.getByRole("link", { name: "Webhook" }).click();
  const url = `http://127.0.0.1:${server.address().port}/in`;
  await fill(page, { name: "Hook", url, headers: "X-Key: hush-hush", secret: "sign-me" });
  await press(page, "Save channel");
  await press(page, "Send a test");
  await see(page, "503", "#toast");

  await api("contracts", { name: "Snacks", conditions: "snack AFTER walk TODAY" });
  await api("events", { event_type: "snack" });
  await see(page, "Outbox: 1 message");
  await audit(page);
  await press(page, "Edit Hook");
  await see(page, "Remove the stored one");
  assert.doesNotMatch(await page.content(), /hush-hush|sign-me/);
  await press(page, "Save channel");
  await see(page, "Saved.");
  status = 200;
  await press(page, "Send a test");
  await see(page, "The test message was delivered.");
  const isDelivery = (one) => one.status === 200 && one.body.contract === "Snacks";
  await waitUntil("the delivery", () => received.some(isDelivery));
  assert.equal(received.find(isDelivery).key, "hush-hush");
});

test("a token is shown once, works, and is revoked", async (t) => {
  const toml = '[mqtt]\ndevice_username = "devices"\ndevice_password = "open sesame"';
  const { page, url } = await open(t, { toml });
  await page.goto("/settings");
  await page.locator("#connect").getByText("Show").click();
  await see(page, "open sesame", "#connect");
  await fill(page, { name: "Button" });
  await press(page, "Create token");
  const secret = await page.locator("#secret").innerText();
  assert.ok((await fetch(`${url}/hook/${secret}/press`)).ok);
  await page.goto("/settings");
  assert.ok(!(await page.content()).includes(secret));
  await press(page, "Revoke Button");
  await press(page, "Revoke");
  await see(page, "The token no longer works.");
  assert.equal((await fetch(`${url}/hook/${secret}/press`)).status, 401);
});
