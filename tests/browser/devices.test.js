import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { test } from "node:test";

import { freePort, startMosquitto, waitUntil } from "./support/appliance.js";
import { PASSWORD, audit, fill, open, press, see } from "./support/browser.js";

test("a sensor is added from a preset, after listening to its topic", async (t) => {
  const { page, api, publish, list } = await open(t);
  await publish("zigbee2mqtt/Porch", '{"contact":false,"battery":97}', "--retain");
  await page.goto("/sensors");
  await fill(page, { preset: "zigbee2mqtt_contact", name: "Porch" });
  await press(page, "Continue");
  await page.locator("form[data-ready]").waitFor();
  await press(page, "Listen");
  await waitUntil("a live payload", async () => {
    await publish("zigbee2mqtt/Porch", '{"battery":96}');
    return page.locator("#heard").getByText("No event.").count();
  });
  await see(page, '"battery":97', "#heard");
  await see(page, "porch:open", "#heard");
  await audit(page);
  await publish("zigbee2mqtt/Porch", '{"contact":true}');
  await see(page, "porch:closed", "#heard");
  await press(page, "Stop");
  assert.deepEqual([await list("sensors"), await list("events")], [[], []]);

  await api("contracts", { name: "Shut", conditions: "porch:open EXPECT porch:closed WITHIN 1h" });
  await press(page, "Save sensor");
  await see(page, "Shut", "#sensors");
  await page.goto("/events");
  await see(page, "porch:open", "#events");
  await publish("zigbee2mqtt/Porch", '{"contact":true}');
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

test("from a first start, twelve doors are held to three contracts in five clicks", async (t) => {
  const { page, publish, list } = await open(t, {
    stranger: true,
    broker: await startMosquitto(t),
  });
  const contact = { type: "binary", name: "contact", property: "contact", access: 1 };
  const battery = { type: "numeric", name: "battery", property: "battery", access: 1, unit: "%" };
  const definition = { exposes: [{ ...contact, value_on: false, value_off: true }, battery] };
  const names = Array.from({ length: 12 }, (_, number) => `Door ${number}`);
  const doors = names.map((name) => ({ ieee_address: name, friendly_name: name, definition }));
  await publish("zigbee2mqtt/bridge/devices", JSON.stringify(doors), "--retain");

  await page.goto("/");
  await fill(page, { password: PASSWORD, confirm: PASSWORD });
  await page.locator("button.primary").click();
  await see(page, "Found 12 devices");
  await press(page, "Watch all");
  for (const name of ["door left open", "low battery", "silent device"]) {
    await press(page, `Accept Any ${name}`);
    await see(page, `Any ${name}`, "#contracts");
  }

  await page.goto("/devices");
  for (const name of names) await publish(`zigbee2mqtt/${name}`, '{"contact":true,"battery":90}');
  await see(page, "90 %", "#device-door_11");
  await audit(page);
  for (const { id } of await list("contracts")) {
    assert.equal((await list(`contracts/${id}/devices`)).length, 12);
  }
});

test("a broker is saved only once its test has passed", async (t) => {
  const { page, api } = await open(t);
  await page.goto("/broker");
  await fill(page, { url: `127.0.0.1:${await freePort()}` });
  await press(page, "Test and save");
  await see(page, "Check that it is running", "#outcome");
  await audit(page);
  assert.equal((await api("broker")).url, null);
  const url = `mqtt://127.0.0.1:${await startMosquitto(t)}`;
  await fill(page, { url });
  await press(page, "Test and save");
  await see(page, `Connected to ${url}`, "#standing");
});
