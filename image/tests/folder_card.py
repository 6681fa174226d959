"""Runs the real apply-setup on a card and a root made of folders."""

import os
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

IMAGE = Path(__file__).parents[1]
TEMPLATE = (IMAGE / "boot/sentinel-setup.txt").read_text()
WIFI = "wifi_name = Café\nwifi_password = correct horse\nwifi_country = de\n"
WPA = "wpa_supplicant/wpa_supplicant-wlan0.conf"
# In place of what needs root, the sentinel user or a disk that is slow to flush.
STAND_INS = {
    "chgrp": ":",
    "chown": ":",
    "sync": ":",
    "setpriv": """read -r password
        [ ${#password} -ge 8 ] || { echo "error: $password is too short" >&2; exit 2; }
        echo "$password" >>"$PASSWORD_LOG"
    """,
}


class FolderCard(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(tempfile.mkdtemp())
        self.addCleanup(shutil.rmtree, self.folder)
        for name in ("boot", "bin", "usr/share"):
            (self.folder / name).mkdir(parents=True)
        for name in ("mosquitto", "sentinel", "ssh", "wpa_supplicant"):
            (self.folder / "etc" / name).mkdir(parents=True)
        (self.folder / "usr/share/zoneinfo").symlink_to("/usr/share/zoneinfo")
        for name, script in STAND_INS.items():
            (self.folder / "bin" / name).write_text(f"#!/bin/sh\n{script}")
            (self.folder / "bin" / name).chmod(0o755)
        self.file = self.folder / "boot/sentinel-setup.txt"
        self.report = self.folder / "boot/sentinel-setup-errors.txt"
        self.passwords = self.folder / "passwords"

    def boot(self, content: str | bytes | None = None, wifi: str = "") -> str:
        """Saves the file, starts the Pi, and returns the report of mistakes."""
        if content is not None:
            self.file.write_bytes(content.encode() if isinstance(content, str) else content)
        done = subprocess.run(
            [
                IMAGE / "root/usr/lib/sentinel/apply-setup",
                self.folder / "boot",
                self.folder,
                *(["--wifi"] if wifi else []),
            ],
            input=wifi,
            env={
                "PATH": f"{self.folder}/bin:{os.environ['PATH']}",
                "PASSWORD_LOG": str(self.passwords),
            },
            capture_output=True,
            text=True,
            check=False,
        )
        self.assertEqual(done.returncode, 0, done.stderr)
        report = self.report.read_text() if self.report.exists() else ""
        for line in done.stderr.splitlines():
            self.assertIn(line.removeprefix("sentinel-setup.txt: "), report)
        return report

    def etc(self, name: str) -> str:
        path = self.folder / "etc" / name
        return path.read_text() if path.exists() else ""

    def files(self) -> dict[Path, tuple[int, int]]:
        return {
            path: (path.lstat().st_ino, path.lstat().st_mtime_ns)
            for path in self.folder.glob("[be]*/**/*")
        }
