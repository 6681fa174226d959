// The built binary and a broker, on free loopback ports.

import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";

// Under a minute, after which a live page would refresh even if its stream were broken.
export const PATIENCE_MS = 45_000;
export const TOKEN = "browser-test-token-0123456789abcdef";

export async function waitUntil(what, holds) {
  const deadline = Date.now() + PATIENCE_MS;
  while (!(await holds())) {
    assert.ok(Date.now() < deadline, `gave up waiting for ${what}`);
    await sleep(30);
  }
}

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

function start(t, program, args, env) {
  const child = spawn(program, args, { env, stdio: ["ignore", "ignore", "pipe"] });
  const ended = once(child, "exit");
  child.log = "";
  child.stderr.on("data", (text) => (child.log += text));
  t.after(() => {
    child.kill("SIGKILL");
    return ended;
  });
  return child;
}

/** Gives the port. */
export async function startMosquitto(t) {
  const port = await freePort();
  // With no settings file it listens on loopback only.
  start(t, "mosquitto", ["-p", port], { PATH: `${process.env.PATH}:/usr/sbin` });
  await waitUntil("Mosquitto", async () => {
    const socket = connect(port, "127.0.0.1");
    const up = await once(socket, "connect").catch(() => false);
    socket.destroy();
    return up;
  });
  return port;
}

/** With no `broker` port, it starts its built-in broker. */
export async function startAppliance(t, { args = [], toml = "", broker } = {}) {
  const folder = await mkdtemp(join(tmpdir(), "sentinel-browser-"));
  const [port, mqttPort] = [await freePort(), broker ?? (await freePort())];
  const config = join(folder, "sentinel.toml");
  await writeFile(config, toml);
  const flags = ["--config", config, "--listen", `127.0.0.1:${port}`, ...args];
  if (broker) flags.push("--mqtt-url", `mqtt://127.0.0.1:${broker}`);
  const child = start(t, process.env.SENTINEL_BINARY, ["serve", ...flags], {
    TMPDIR: folder,
    SENTINEL_DATA_DIR: join(folder, "data"),
    SENTINEL_ADMIN_TOKEN: TOKEN,
    SENTINEL_MQTT_BUILTIN_LISTEN: `127.0.0.1:${mqttPort}`,
  });
  t.after(() => rm(folder, { recursive: true, force: true }));

  const url = `http://127.0.0.1:${port}`;
  const api = async (path, body) => {
    const headers = { authorization: `Bearer ${TOKEN}` };
    const sent = body && { method: "POST", body: JSON.stringify(body) };
    const response = await fetch(`${url}/api/v1/${path}`, { headers, ...sent });
    const text = await response.text();
    assert.ok(response.ok, `${path}: ${text}`);
    return JSON.parse(text);
  };
  const publish = (topic, payload = "", ...more) => {
    const address = ["-h", "127.0.0.1", "-p", mqttPort, "-q", "1"];
    return promisify(execFile)("mosquitto_pub", [...address, "-t", topic, "-m", payload, ...more]);
  };
  await waitUntil("the appliance", async () => {
    assert.equal(child.exitCode, null, child.log);
    return (await api("status").catch(() => null))?.mqtt.connected;
  });
  return { url, api, publish, list: async (path) => (await api(path)).items };
}
