"""The set-up file. Run it through image/check."""

import os
import re
import subprocess
from base64 import b64decode
from hashlib import pbkdf2_hmac
from pathlib import Path

from folder_card import IMAGE, TEMPLATE, WIFI, WPA, FolderCard


class Setup(FolderCard):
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

    def test_an_old_card_s_password_for_devices_can_be_put_back(self) -> None:
        self.boot()
        (self.folder / "etc/sentinel/broker-device-password").write_text("from-the-old-card\n")
        (self.folder / "etc/mosquitto/passwd").unlink()
        self.boot()
        _, _, rounds, salt, digest = self.etc("mosquitto/passwd").split()[1].split("$")
        wanted = pbkdf2_hmac("sha512", b"from-the-old-card", b64decode(salt), int(rounds))
        self.assertEqual(b64decode(digest), wanted)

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
            ("one_wire = 17", "Line 1: one_wire must be yes or no"),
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

    def test_a_network_with_a_password_is_offered_protected_management_frames(self) -> None:
        self.boot(WIFI)
        self.assertIn("key_mgmt=WPA-PSK WPA-PSK-SHA256\n    ieee80211w=1\n", self.etc(WPA))

    def test_a_network_from_settings_replaces_the_file_s_and_outlasts_a_restart(self) -> None:
        for before in (TEMPLATE, WIFI, "wifi_name = a\nssid = b\nwifi_password = (applied)\n"):
            for password, line in [(' "spaced" horse', 'psk=" "spaced" horse"'), ("", "=NONE")]:
                with self.subTest(before=before, password=password):
                    self.boot(before)
                    self.boot(wifi=f"'Attic' \n{password}\nFR\n")
                    self.assertEqual(self.boot(), "")
                    self.assertIn("ssid=" + b"'Attic' ".hex() + "\n", self.etc(WPA))
                    self.assertIn(line, self.etc(WPA))
                    self.assertNotIn("horse", self.file.read_text())

    def test_one_wire_names_each_board_s_overlay_for_the_firmware(self) -> None:
        conf = self.folder / "boot/one-wire.txt"
        conf.touch()
        self.assertEqual(self.boot("one_wire = Yes"), "")
        self.assertIn(
            "[pi4]\ndtoverlay=w1-gpio\n[pi5]\ndtoverlay=w1-gpio-pi5\n[all]", conf.read_text()
        )
        self.boot("one_wire = no")
        self.assertEqual(conf.read_text().strip(), "")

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
