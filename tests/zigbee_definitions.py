#!/usr/bin/env python3
"""Usage: tests/zigbee_definitions.py BINARY

Announces every definition of npm's zigbee-herdsman-converters to Sentinel, watches each, and checks
that contacts, leaks, occupancy, temperatures and batteries give the right events. It needs npm
and Mosquitto, and is run on demand.
"""

import contextlib
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request

PACKAGE = "zigbee-herdsman-converters@26.139"
BATCH = 500
TOKEN = "a-token-for-this-run-and-no-other"
ON_WORDS = {"contact": "open", "water_leak": "wet", "occupancy": "motion"}
NUMBERS = {"temperature": ("temp", 21.5), "battery": ("battery", 77)}
DUMP = """
const fs = require("fs"), root = process.cwd() + "/node_modules/zigbee-herdsman-converters/dist";
const { prepareDefinition } = require(root), all = [];
for (const file of fs.readdirSync(root + "/devices").filter((name) => /(?<!index)\\.js$/.test(name)))
  for (const one of require(`${root}/devices/${file}`).definitions.map(prepareDefinition)) {
    const { exposes, model } = one, isMade = typeof exposes === "function";
    all.push({ model, exposes: isMade ? exposes({ isDummyDevice: true }, {}) : exposes });
  }
fs.writeFileSync("definitions.json", JSON.stringify(all));
"""


def definitions(folder):
    subprocess.run(["npm", "install", "--silent", "--prefix", folder, PACKAGE], check=True)
    subprocess.run(["node", "-e", DUMP], cwd=folder, check=True)
    with open(f"{folder}/definitions.json") as file:
        return json.load(file)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


def wait_for(look):
    for _ in range(600):
        with contextlib.suppress(OSError):
            if found := look():
                return found
        time.sleep(0.05)
    raise TimeoutError("Sentinel did not answer as expected.")


def published(definition):
    leaves = (leaf for one in definition["exposes"] for leaf in one.get("features", [one]))
    return [leaf for leaf in leaves if leaf.get("property") and leaf.get("access", 0) & 1]


def sample(definition):
    """A payload, and the last words and values of the events that it must give."""
    payload, expected = {}, []
    for leaf in published(definition):
        if leaf["property"] in payload:
            continue
        if leaf["type"] == "binary" and leaf["name"] in ON_WORDS:
            payload[leaf["property"]] = leaf["value_on"]
            expected.append((ON_WORDS[leaf["name"]], None))
        elif leaf["type"] == "numeric" and leaf["name"] in NUMBERS:
            payload[leaf["property"]] = NUMBERS[leaf["name"]][1]
            expected.append(NUMBERS[leaf["name"]])
    return payload, expected


def try_batch(binary, batch):
    """Gives the faults, how many events were checked, and how many signals there were."""
    broker, web = free_port(), free_port()

    def api(path, body=None):
        headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"}
        url, data = f"http://127.0.0.1:{web}/api/v1/{path}", body and json.dumps(body).encode()
        with urllib.request.urlopen(urllib.request.Request(url, data, headers)) as answer:
            return answer.read().decode()

    def publish(topic, payload, *flags):
        command = ["mosquitto_pub", "-h", "127.0.0.1", "-p", broker, "-q", "1", "-s", "-t", topic]
        subprocess.run([*command, *flags], input=json.dumps(payload).encode(), check=True)

    with contextlib.ExitStack() as stack:
        serve = [binary, "serve", "--data-dir", stack.enter_context(tempfile.TemporaryDirectory())]
        serve += ["--listen", f"127.0.0.1:{web}", "--mqtt-url", f"mqtt://127.0.0.1:{broker}"]
        for command in [["mosquitto", "-p", broker], serve]:
            environment = {**os.environ, "SENTINEL_ADMIN_TOKEN": TOKEN}
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            process = stack.enter_context(subprocess.Popen(command, env=environment, **quiet))
            stack.callback(process.terminate)
        wait_for(lambda: api("devices"))
        names = {f"d{number}": definition for number, definition in enumerate(batch)}
        entries = [
            {"ieee_address": name, "friendly_name": name, "definition": definition}
            for name, definition in names.items()
        ]
        publish("z/bridge/devices", entries, "-r")
        wait_for(lambda: len(json.loads(api("devices"))["items"]) == len(batch))
        devices = json.loads(api("devices/watch", {"all": True}))["items"]
        for name, definition in names.items():
            publish(f"z/{name}", sample(definition)[0])
        wait_for(lambda: api("export/events?format=jsonl").count(':seen"') == len(batch))
        events = [json.loads(line) for line in api("export/events?format=jsonl").splitlines()]

    given = {name: [] for name in names}
    for event in events:
        device, word = event["event_type"].split(":")
        given[device.split("_")[0]] += [(word, event.get("value"))] * (word != "seen")
    faults = [f"{one['model']}: {one['problem']}" for one in devices if one["problem"]]
    for name, definition in names.items():
        if sorted(given[name]) != sorted(sample(definition)[1]):
            faults.append(f"{definition['model']}: {given[name]} for {sample(definition)[0]}")
    # Each has one more, for its availability.
    return faults, sum(map(len, given.values())), sum(len(one["signals"]) - 1 for one in devices)


def main():
    with tempfile.TemporaryDirectory() as folder:
        every = definitions(folder)
    batches = (every[first : first + BATCH] for first in range(0, len(every), BATCH))
    faults, events, signals = zip(*(try_batch(sys.argv[1], one) for one in batches), strict=True)
    faults = [fault for some in faults for fault in some]
    properties = sum(len(published(definition)) for definition in every)
    print(*faults, sep="\n")
    print(f"{len(every)} definitions, {sum(events)} events, {len(faults)} faults")
    print(f"{sum(signals)} of {properties} published properties are signals")
    sys.exit(bool(faults))


main()
