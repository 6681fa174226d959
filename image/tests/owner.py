"""What an owner does to a running Sentinel from another computer: HTTP, MQTT and SSH."""

from __future__ import annotations

import http.client
import json
import urllib.parse
from pathlib import Path
from typing import Any

from machine import PATIENCE_SECONDS, Failure, Machine, run


class Owner:
    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._cookie = ""
        self._token = ""

    def _exchange(
        self, method: str, path: str, body: str | bytes | None, headers: dict[str, str]
    ) -> tuple[int, bytes]:
        connection = http.client.HTTPConnection("127.0.0.1", self._machine.ports[5000], timeout=600)
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            self._cookie = response.getheader("Set-Cookie", self._cookie).split(";")[0]
            return response.status, response.read()
        finally:
            connection.close()

    def _request(
        self, method: str, path: str, body: str | bytes | None, headers: dict[str, str]
    ) -> tuple[int, str]:
        status, answer = self._exchange(method, path, body, headers)
        return status, answer.decode()

    def wait_for_sentinel(self) -> None:
        machine = self._machine
        machine.wait_for(
            "sentinel.service",
            lambda: machine.shell("systemctl is-active sentinel || true") == "active",
        )
        machine.wait_for(
            "/healthz", lambda: self._request("GET", "/healthz", None, {})[0] == 200, seconds=300
        )
        self._token = machine.shell("cat /var/lib/sentinel/local-token")
        machine.wait_for(
            "Sentinel to reach its broker",
            lambda: self.api("GET", "status")["mqtt"]["connected"],
            300,
        )

    def submit(self, path: str, **fields: str) -> None:
        """Sends a form as a browser would, and expects to be let in."""
        self._cookie = ""
        headers = {"Content-Type": "application/x-www-form-urlencoded"}
        status, page = self._request("POST", path, urllib.parse.urlencode(fields), headers)
        if status != 303 or not self._cookie:
            raise Failure(f"POST {path} gave no session, but {status}: {page[:2000]}")

    def click(self, path: str, **fields: str) -> int:
        """Sends a form while logged in."""
        headers = {"Content-Type": "application/x-www-form-urlencoded", "Cookie": self._cookie}
        return self._request("POST", path, urllib.parse.urlencode(fields), headers)[0]

    def upload_form(self, path: str, file: Path) -> int:
        edge = "edge-of-the-only-part-in-this-form"
        part = f'--{edge}\r\nContent-Disposition: form-data; name="bundle"; filename="{file.name}"'
        body = f"{part}\r\n\r\n".encode() + file.read_bytes() + f"\r\n--{edge}--\r\n".encode()
        headers = {"Content-Type": f"multipart/form-data; boundary={edge}", "Cookie": self._cookie}
        return self._request("POST", path, body, headers)[0]

    def upload(self, bundle: Path, token: str = "") -> tuple[int, str]:
        headers = {"Authorization": f"Bearer {token or self._token}"}
        return self._request("POST", "/api/v1/system/update", bundle.read_bytes(), headers)

    def download(self, route: str, method: str = "GET") -> bytes:
        headers = {"Authorization": f"Bearer {self._token}"}
        status, content = self._exchange(method, f"/api/v1/{route}", None, headers)
        if status >= 300:
            raise Failure(f"{method} {route} answered {status}")
        return content

    def finished_activity(self) -> dict[str, str] | None:
        activity: dict[str, str] = self.api("GET", "system")["activity"]
        return activity if activity["state"] in ("idle", "failed") else None

    def page(self, path: str) -> str:
        status, page = self._request("GET", path, None, {"Cookie": self._cookie})
        if status != 200:
            raise Failure(f"GET {path} answered {status}")
        return page

    def api(self, method: str, route: str, body: object = None) -> dict[str, Any]:
        headers = {"Authorization": f"Bearer {self._token}"}
        if body is not None:
            headers["Content-Type"] = "application/json"
        status, text = self._request(
            method, f"/api/v1/{route}", None if body is None else json.dumps(body), headers
        )
        if status >= 300:
            raise Failure(f"{method} {route} answered {status}: {text}")
        answer: dict[str, Any] = json.loads(text or "{}")
        return answer

    def event_types(self, prefix: str) -> list[str]:
        """The stored events whose type starts with the prefix, oldest first."""
        events = self.api("GET", "events?limit=1000")["items"]
        return [
            event["event_type"]
            for event in reversed(events)
            if event["event_type"].startswith(prefix)
        ]

    def mqtt(self, tool: str, *arguments: str) -> str:
        """Runs mosquitto_pub or mosquitto_sub against the card's broker."""
        port = str(self._machine.ports[1883])
        return run(
            f"mosquitto_{tool}", "-h", "127.0.0.1", "-p", port, "-q", "1", *arguments
        ).decode()

    def ssh(self, key: Path, command: str, stdin: bytes = b"") -> str:
        options = [
            "BatchMode=yes",
            "IdentitiesOnly=yes",
            "StrictHostKeyChecking=accept-new",
            "HostKeyAlias=card",
        ]
        options += [f"UserKnownHostsFile={key}.hosts", f"ConnectTimeout={PATIENCE_SECONDS}"]
        login = ["-F", "none", "-i", str(key), "-p", str(self._machine.ports[22]), "root@127.0.0.1"]
        return (
            run("ssh", *(f"-o{option}" for option in options), *login, command, stdin=stdin)
            .decode()
            .strip()
        )
