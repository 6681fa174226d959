"""Runs the real apply-setup on a card and a root made of folders. Run it through image/check."""

import os
import re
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


class Setup(unittest.TestCase):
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

    def boot(self, content: str | bytes | None = None) -> str:
        """Saves the file, starts the Pi, and returns the report of mistakes."""
        if content is not None:
            self.file.write_bytes(content.encode() if isinstance(content, str) else content)
        done = subprocess.run(
            [IMAGE / "root/usr/lib/sentinel/apply-setup", self.folder / "boot", self.folder],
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

    def test_the_untouched_file_gives_ethernet_a_local_broker_and_no_ssh(self) -> None:
        self.assertEqual(self.boot(TEMPLATE.replace("\n", "\r\n")), "")
        self.assertEqual(self.etc("hostname"), "sentinel\n")
        self.assertEqual([self.etc(WPA), self.etc("sentinel/outside-broker")], ["", ""])
        self.assertEqual(list((self.folder / "etc/ssh").iterdir()), [])
        self.assertFalse(self.passwords.exists())
        self.assertEqual(self.file.read_text(), TEMPLATE)

    def test_broker_logins_are_made_once_and_hashed_even_with_no_file(self) -> None:
        self.boot()
        password = self.etc("sentinel/broker-device-password")
        self.assertRegex(password, r"\A[a-z2-9]{20}\n\Z")
        self.assertNotEqual(password, self.etc("sentinel/broker-sentinel-password"))
        self.assertRegex(self.etc("mosquitto/passwd"), r"\Asentinel:\$\S+\ndevice:\$\S+\n\Z")
        self.boot()
        self.assertEqual(self.etc("sentinel/broker-device-password"), password)

    def test_every_encoding_and_line_ending_of_notepad(self) -> None:
        windows = WIFI.replace("\n", "\r\n")
        saved = [
            windows.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "cp1252", "utf-16-le")
        ]
        saved += [f"\ufeff{windows}".encode(encoding) for encoding in ("utf-16-le", "utf-16-be")]
        saved += [WIFI.replace("\n", "\r").encode(), WIFI.strip().encode()]
        for content in saved:
            with self.subTest(content):
                (self.folder / "etc/sentinel/setup.state").unlink(missing_ok=True)
                self.assertEqual(self.boot(content), "")
                self.assertIn(f"ssid={'Café'.encode().hex()}\n", self.etc(WPA))
                self.assertIn('psk="correct horse"\n', self.etc(WPA))
                self.assertIn("country=DE\n", self.etc(WPA))
                self.assertEqual(
                    self.file.read_text("utf-8-sig"), WIFI.replace("correct horse", "(applied)")
                )

    def test_values_stay_text(self) -> None:
        marker = self.folder / "x"
        for typed, meant in [
            (f"$(touch {marker})", f"$(touch {marker})"),
            ('a#b = "c" \\n `d` *', 'a#b = "c" \\n `d` *'),
            ('" spaces kept "', " spaces kept "),
            ("\u201cfrom TextEdit\u201d", "from TextEdit"),
            ("\u00a0from a web page\u00a0", "from a web page"),
        ]:
            with self.subTest(typed):
                self.assertEqual(self.boot(WIFI.replace("correct horse", typed)), "")
                self.boot()
                self.assertIn(f'psk="{meant}"\n', self.etc(WPA))
        self.assertFalse(marker.exists())

    def test_open_networks_and_raw_keys(self) -> None:
        self.boot(WIFI.replace("correct horse", "ab" * 32))
        self.assertIn(f"psk={'ab' * 32}\n", self.etc(WPA))
        self.boot(WIFI.replace("correct horse", ""))
        self.assertIn("key_mgmt=NONE", self.etc(WPA))

    def test_secrets_leave_the_file_and_stay_in_force_with_nothing_written_again(self) -> None:
        broker = 'broker_url = hub.local\nbroker_username = a"b\nbroker_password = broker horse\n'
        self.file.write_text(f"{TEMPLATE}{WIFI}{broker}admin_password = admin horse\n")
        os.link(self.file, self.folder / "old-blocks")
        self.assertEqual(self.boot(), "")
        self.assertNotIn("horse", self.file.read_text())
        self.assertEqual(set((self.folder / "old-blocks").read_bytes()), {0})
        self.assertIn(TEMPLATE, self.file.read_text())
        before = self.files()
        self.assertEqual(self.boot(), "")
        self.assertEqual(self.files(), before)
        self.assertEqual(self.passwords.read_text(), "admin horse\n")
        self.assertEqual(self.etc("sentinel/outside-broker-password"), "broker horse\n")
        self.assertIn(
            'URL=mqtt://hub.local\nSENTINEL_MQTT_USERNAME="a\\"b"\n', self.etc("sentinel/setup.env")
        )
        self.assertNotIn("DEVICE", self.etc("sentinel/setup.env"))
        for path in (self.folder / "etc").glob("**/*"):
            if not path.is_symlink() and path.is_file() and "horse" in path.read_text():
                self.assertEqual(path.stat().st_mode & 0o007, 0, path)

    def test_a_missing_line_changes_nothing_and_an_empty_one_restores_the_default(self) -> None:
        self.boot(f"{WIFI}host_name = garage\nbroker_url = mqtts://hub:8883\n")
        self.assertEqual(self.boot("admin_password = forgot the old one\n"), "")
        self.assertEqual(self.etc("hostname"), "garage\n")
        self.assertIn("correct horse", self.etc(WPA))
        self.assertEqual(self.boot(TEMPLATE), "")
        self.assertEqual(self.etc("hostname"), "sentinel\n")
        self.assertEqual([self.etc(name) for name in (WPA, "sentinel/outside-broker")], ["", ""])
        self.assertNotIn("horse", self.etc("sentinel/setup.state"))

    def test_near_misses_are_understood(self) -> None:
        self.assertEqual(
            self.boot("Hostname=Garage.local\nTime Zone = new york\nSSID=x\nwifi-country=uk"), ""
        )
        self.assertEqual(self.etc("hostname"), "garage\n")
        self.assertEqual(
            (self.folder / "etc/localtime").readlink(), Path("/usr/share/zoneinfo/America/New_York")
        )
        self.assertIn("SENTINEL_TIME_ZONE=America/New_York\n", self.etc("sentinel/setup.env"))
        self.assertIn("country=GB", self.etc(WPA))

    def test_each_mistake_is_reported_with_its_line_and_no_secret_and_changes_nothing(self) -> None:
        self.boot("")
        mistakes: list[tuple[str | bytes, str]] = [
            ("wifi_pasword = s3cret horse", "Line 1: there is no such setting"),
            ("\n# fine\ns3cret horse", "Line 3: this is not a setting"),
            ("wifi_name = x\nwifi_password = s3cret horse", "Wi-Fi needs wifi_country"),
            (WIFI.replace("= de", "= XX"), "Line 3: Wi-Fi needs wifi_country"),
            (WIFI.replace("correct horse", "s3cret"), "Line 2: wifi_password must have 8 to 63"),
            (
                WIFI.replace("correct horse", "s3cret\thorse"),
                "Line 2: wifi_password contains a tab",
            ),
            (WIFI.replace("Café", "é" * 17), "Line 1: wifi_name is longer"),
            ("wifi_password = s3cret horse", "but no wifi_name"),
            (WIFI.replace("correct horse", "(applied)"), "this card does not know wifi_password"),
            ("host_name = my pi", "Line 1: host_name may have only"),
            ("host_name = a\nhost_name = b", "Line 1: host_name is set again on line 2"),
            ("time_zone = ../../etc/passwd", "is not a time zone"),
            ("admin_password = s3cret", "Line 1: admin_password was not accepted: … is too short"),
            ("broker_url = mqtt://me:s3cret@hub", "not in broker_url"),
            ("broker_url = hub:99999", "broker_url must look like"),
            ("broker_url = hub\nbroker_password = s3cret", "but no broker_username"),
            ("broker_password = s3cret", "but no broker_url"),
            ("ssh_key = ssh-ed25519 AAAAC3Nza", "a whole public key"),
            ("ssh_key = -----BEGIN OPENSSH PRIVATE KEY----- s3cret", "that is a private key"),
            ("{\\rtf1\\ansi host_name = a}", "not plain text"),
            (b"\x81\x8d\xff\x00", "not plain text"),
        ]
        for content, message in mistakes:
            with self.subTest(content):
                report = self.boot(content)
                self.assertIn(message, report)
                self.assertNotIn("s3cret", report)
                self.assertEqual(self.etc("sentinel/setup.state").strip(), "")
                self.assertEqual(
                    self.file.read_bytes(),
                    content.encode() if isinstance(content, str) else content,
                )

    def test_a_mistake_spares_the_other_settings_and_its_report_goes_once_corrected(self) -> None:
        self.assertIn("Line 4:", self.boot(f"{WIFI}time_zone = Mars/Olympus\n"))
        self.assertIn("correct horse", self.etc(WPA))
        self.assertEqual(
            self.boot(self.file.read_text().replace("Mars/Olympus", "Europe/Berlin")), ""
        )
        self.assertIn("correct horse", self.etc(WPA))

    def test_a_doubled_extension_is_pointed_out(self) -> None:
        self.file.with_suffix(".txt.txt").write_text(WIFI)
        self.assertIn("with one .txt", self.boot(TEMPLATE))

    def test_a_key_turns_ssh_on_and_taking_it_out_turns_it_off(self) -> None:
        subprocess.run(
            ["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", self.folder / "key"], check=True
        )
        key = (self.folder / "key.pub").read_text()
        self.assertEqual(self.boot(f"ssh_key = {key}"), "")
        self.assertEqual(self.etc("ssh/authorized_keys"), key)
        self.assertIn("PRIVATE KEY", self.etc("ssh/ssh_host_ed25519_key"))
        self.boot("ssh_key =")
        self.assertFalse((self.folder / "etc/ssh/authorized_keys").exists())

    def test_a_power_cut_while_secrets_are_removed_loses_nothing(self) -> None:
        new = self.file.with_suffix(".txt.new")
        for old, half_written in [
            (bytes(40), "host_name = garage\n"),
            (b"host_name = garage\n", "host_n"),
        ]:
            new.write_text(half_written)
            self.assertEqual(self.boot(old), "")
            self.assertEqual((self.file.read_text(), new.exists()), ("host_name = garage\n", False))

    def test_the_template_and_the_manual_name_every_setting(self) -> None:
        known = re.findall(r"\b[a-z]+_[a-z]+\b", self.boot("unknown = 1"))
        self.assertEqual(re.findall(r"^(\w+) =", TEMPLATE, re.MULTILINE), known)
        manual = (IMAGE.parent / "docs/install.md").read_text()
        self.assertEqual([key for key in known if f"`{key}`" not in manual], [])
