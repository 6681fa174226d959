"""Starts Sentinel, Node-RED or Home Assistant with the race's one rule."""

import json
import os
import subprocess
import urllib.request
from collections.abc import Callable
from pathlib import Path

from wire import free_port, wait_for_port

# Takes the program, a folder of its own and the broker's port.
Starter = Callable[[str, Path, int], subprocess.Popen[bytes]]

SENSORS = [f"reading_{n}" for n in range(20)]
TOKEN = "race-token-0123456789abcdef0123456789"


def launch(command: list[str], folder: Path, **env: str) -> subprocess.Popen[bytes]:
    with (folder / "log").open("w") as log:
        return subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | env)


def start_sentinel(program: str, folder: Path, mqtt: int) -> subprocess.Popen[bytes]:
    http = free_port()
    process = launch(
        [
            program,
            "serve",
            "--data-dir",
            str(folder / "data"),
            "--listen",
            f"127.0.0.1:{http}",
            "--mqtt-url",
            f"mqtt://127.0.0.1:{mqtt}",
        ],
        folder,
        SENTINEL_ADMIN_TOKEN=TOKEN,
    )
    contract = {"name": "race", "conditions": "gaming AFTER 2x exercise WITHIN 6h"}
    headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"}
    try:
        wait_for_port(http)
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            urllib.request.Request(
                f"http://127.0.0.1:{http}/api/v1/contracts", json.dumps(contract).encode(), headers
            )
        )
    except OSError:
        process.kill()
        raise
    return process


def start_node_red(program: str, folder: Path, mqtt: int) -> subprocess.Popen[bytes]:
    rule = """
        const seen = context.get('seen') || [], now = Date.now();
        if (msg.topic.endsWith('/exercise')) context.set('seen', [...seen.slice(-1), now]);
        if (msg.topic.endsWith('/gaming') && !(seen.length == 2 && now - seen[0] <= 6 * 3600e3))
            return {payload: {event_type: 'contract:invalidation', timestamp: now}};
    """
    (folder / "flows.json").write_text(
        json.dumps(
            [
                {"id": "tab", "type": "tab"},
                {
                    "id": "broker",
                    "type": "mqtt-broker",
                    "broker": "127.0.0.1",
                    "port": mqtt,
                    "protocolVersion": "5",
                    "keepalive": "60",
                    "cleansession": True,
                    "autoConnect": True,
                },
                {
                    "id": "in",
                    "z": "tab",
                    "type": "mqtt in",
                    "broker": "broker",
                    "qos": "1",
                    "topic": "sentinel/events/#",
                    "datatype": "utf8",
                    "wires": [["rule"]],
                },
                {
                    "id": "rule",
                    "z": "tab",
                    "type": "function",
                    "func": rule,
                    "outputs": 1,
                    "wires": [["out"]],
                },
                {
                    "id": "out",
                    "z": "tab",
                    "type": "mqtt out",
                    "broker": "broker",
                    "qos": "1",
                    "topic": "sentinel/violations",
                    "wires": [],
                },
            ]
        )
    )
    settings = {
        "uiHost": "127.0.0.1",
        "uiPort": free_port(),
        "flowFile": "flows.json",
        "telemetry": {"enabled": False},
    }
    (folder / "settings.js").write_text(f"module.exports = {json.dumps(settings)}")
    return launch(["node", program, "--userDir", str(folder)], folder)


def start_hass(program: str, folder: Path, mqtt: int) -> subprocess.Popen[bytes]:
    def on(event: str) -> list[dict[str, object]]:
        return [{"platform": "mqtt", "topic": f"sentinel/events/{event}", "qos": 1}]

    (folder / "configuration.yaml").write_text(
        json.dumps(
            {
                "http": {"server_host": "127.0.0.1", "server_port": free_port()},
                "recorder": {},
                "mqtt": {
                    "sensor": [
                        {
                            "name": name,
                            "state_topic": f"sentinel/events/{name}",
                            "qos": 1,
                            "force_update": True,
                        }
                        for name in SENSORS
                    ]
                },
                "template": [
                    {
                        "trigger": on("exercise"),
                        "sensor": [
                            {
                                "name": "exercise",
                                "state": "{{ now().timestamp() }}",
                                "attributes": {"previous": "{{ this.state | float(0) }}"},
                            }
                        ],
                    }
                ],
                "automation": [
                    {
                        "trigger": on("gaming"),
                        "mode": "parallel",
                        "max": 100000,
                        "condition": "{{ now().timestamp() - (state_attr('sensor.exercise', 'previous') or 0)"
                        " > 6 * 3600 }}",
                        "action": {
                            "service": "mqtt.publish",
                            "data": {
                                "topic": "sentinel/violations",
                                "qos": 1,
                                "payload": "contract:invalidation",
                            },
                        },
                    }
                ],
            }
        )
    )
    (folder / ".storage").mkdir()
    (folder / ".storage/core.config_entries").write_text(
        json.dumps(
            {
                "version": 1,
                "key": "core.config_entries",
                "data": {
                    "entries": [
                        {
                            "entry_id": "race",
                            "version": 1,
                            "domain": "mqtt",
                            "title": "race",
                            "source": "user",
                            "data": {"broker": "127.0.0.1", "port": mqtt},
                        }
                    ]
                },
            }
        )
    )
    # Marks onboarding as done, which keeps it from setting up discovery and cloud services.
    (folder / ".storage/onboarding").write_text(
        json.dumps(
            {
                "version": 4,
                "key": "onboarding",
                "data": {"done": ["user", "core_config", "analytics", "integration"]},
            }
        )
    )
    return launch([program, "--config", str(folder), "--skip-pip"], folder)


STARTERS: dict[str, Starter] = {
    "sentinel": start_sentinel,
    "node-red": start_node_red,
    "hass": start_hass,
}
