"""What Raspberry Pi Imager writes. Run it through image/check."""

import os
import subprocess
from pathlib import Path

from folder_card import TEMPLATE, WIFI, WPA, FolderCard
from imager import PASSWORD_HASH, Choices


def every_form(choices: Choices) -> dict[str, dict[str, str]]:
    return {
        "cloud-init of Imager 1": choices.cloud_init_1(),
        "cloud-init of Imager 2": choices.cloud_init_2(),
        "script of Imager 1": choices.first_run(),
        "script of Imager 2": choices.first_run("'\"'\"'"),
    }


class Imager(FolderCard):
    def flash(self, files: dict[str, str], setup: str = TEMPLATE) -> str:
        (self.folder / "etc/sentinel/setup.state").unlink(missing_ok=True)
        (self.folder / "boot/cmdline.txt").unlink(missing_ok=True)
        for name, text in files.items():
            (self.folder / "boot" / name).write_text(text)
        return self.boot(setup)

    def assert_no_secret_is_left(self, choices: Choices) -> None:
        for path in (self.folder / "boot").iterdir():
            self.assertNotIn(choices.psk(), path.read_text())
            self.assertNotIn(PASSWORD_HASH, path.read_text())

    def test_every_form_is_applied_wiped_and_still_in_force_at_the_next_start(self) -> None:
        key = self.folder / "key"
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], check=True)
        choices = Choices(ssh_key=key.with_suffix(".pub").read_text().strip())
        for form, files in every_form(choices).items():
            with self.subTest(form):
                self.assertEqual(self.flash(files), "")
                self.assert_no_secret_is_left(choices)
                self.assertEqual(self.boot(), "")
                self.assertEqual(self.etc("hostname"), "pantry\n")
                self.assertIn(f"psk={choices.psk()}\n", self.etc(WPA))
                self.assertIn("country=DE\n", self.etc(WPA))
                self.assertIn("ZONE=Europe/Berlin\n", self.etc("sentinel/setup.env"))
                self.assertEqual(self.etc("ssh/authorized_keys"), f"{choices.ssh_key}\n")

    def test_a_network_s_name_stays_text(self) -> None:
        for name in ["Bob's", 'a "b" \\x41\\', " $(touch x) ", "日本語: #1", "`id` *", '"quoted"']:
            for form, files in every_form(Choices(wifi_name=name)).items():
                with self.subTest(name=name, form=form):
                    self.assertEqual(self.flash(files) + self.boot(), "")
                    self.assertIn(f"ssid={name.encode().hex()}\n", self.etc(WPA))
        self.assertFalse(Path("x").exists())

    def test_files_that_an_editor_has_saved_again_are_read_too(self) -> None:
        for ending in ("\r\n", "\r"):
            files = Choices().cloud_init_2().items()
            self.flash(
                {name: "\ufeff" + text.replace("\n", ending).strip() for name, text in files}
            )
            self.assertEqual(self.etc("hostname"), "pantry\n")
            self.assertIn(f"ssid={Choices().wifi_name.encode().hex()}\n", self.etc(WPA))

    def test_the_set_up_file_wins(self) -> None:
        choices = Choices()
        self.assertEqual(self.flash(choices.cloud_init_1(), f"{WIFI}host_name = garage\n"), "")
        self.assertEqual(self.etc("hostname"), "garage\n")
        self.assertIn('psk="correct horse"', self.etc(WPA))
        self.assertIn("Europe/Berlin", self.etc("sentinel/setup.env"))
        self.assert_no_secret_is_left(choices)

    def test_an_open_network_and_a_country_that_only_the_zone_gives(self) -> None:
        choices = Choices(wifi_password="", country="", zone="Europe/Lisbon")
        for form, files in every_form(choices).items():
            with self.subTest(form):
                self.assertEqual(self.flash(files), "")
                self.assertIn("key_mgmt=NONE", self.etc(WPA))
                self.assertIn("country=PT", self.etc(WPA))

    def test_the_old_blocks_are_overwritten(self) -> None:
        (self.folder / "boot/network-config").touch()
        os.link(self.folder / "boot/network-config", self.folder / "old-blocks")
        self.flash(Choices().cloud_init_1())
        self.assertEqual(set((self.folder / "old-blocks").read_bytes()), {0})

    def test_what_cannot_be_used_is_reported_and_its_secret_still_goes(self) -> None:
        choices = Choices(host_name="my pi", country="", zone="")
        report = self.flash(choices.cloud_init_2())
        self.assertIn("host_name may have only", report)
        self.assertIn("Wi-Fi needs wifi_country", report)
        self.assert_no_secret_is_left(choices)
        self.assertIn("this card does not know wifi_password", self.boot())
        strange = {"network-config": f"wifis:\n  wlan0: {{password: {choices.psk()}}}\n"}
        self.assertIn("were not understood", self.flash(strange))
        self.assert_no_secret_is_left(choices)
