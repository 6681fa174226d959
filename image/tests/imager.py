"""The files that Raspberry Pi Imager adds to the boot partition, in the shapes its source gives them."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

PASSWORD_HASH = "$5$saltsalt$hashOfThePasswordThatImagerAsksFor"


@dataclass
class Choices:
    """What is typed into Imager's dialog."""

    host_name: str = "pantry"
    wifi_name: str = "Café 'Home'"
    wifi_password: str = "correct horse battery"
    country: str = "DE"
    zone: str = "Europe/Berlin"
    ssh_key: str = ""

    def psk(self) -> str:
        if not self.wifi_password:
            return ""
        secret, salt = self.wifi_password.encode(), self.wifi_name.encode()
        return hashlib.pbkdf2_hmac("sha1", secret, salt, 4096, 32).hex()

    def _user_data(self) -> str:
        keys = f"  ssh_authorized_keys:\n    - {self.ssh_key}\n" if self.ssh_key else ""
        return (
            f"#cloud-config\nhostname: {self.host_name}\nmanage_etc_hosts: true\n"
            f"packages:\n- avahi-daemon\nusers:\n- name: pi\n  passwd: {PASSWORD_HASH}\n{keys}\n"
            f"timezone: {self.zone}\nruncmd:\n- touch /run/imager-ran\n"
        )

    def cloud_init_1(self) -> dict[str, str]:
        """Imager 1.8 and 1.9, for a custom image. What is under cmdline.txt is appended to it."""
        network = (
            "version: 2\nwifis:\n  renderer: networkd\n  wlan0:\n    dhcp4: true\n"
            f'    optional: true\n    access-points:\n      "{self.wifi_name}":\n'
            f'        password: "{self.psk()}"\n'
        )
        return {
            "user-data": self._user_data(),
            "network-config": network,
            "cmdline.txt": f" cfg80211.ieee80211_regdom={self.country}",
        }

    def cloud_init_2(self) -> dict[str, str]:
        """Imager 2, for the manifest's init_format."""
        name = "".join(
            f"\\{chr(byte)}"
            if chr(byte) in '\\"'
            else chr(byte)
            if byte < 127
            else f"\\x{byte:02x}"
            for byte in self.wifi_name.encode()
        )
        country = f'      regulatory-domain: "{self.country}"\n' if self.country else ""
        login = (
            f'password: "{self.psk()}"' if self.psk() else "auth:\n            key-management: none"
        )
        network = (
            "network:\n  version: 2\n  ethernets:\n    eth0:\n      dhcp4: true\n  wifis:\n"
            f'    wlan0:\n      dhcp4: true\n{country}      access-points:\n        "{name}":\n'
            f"          hidden: true\n          {login}\n      optional: true\n"
        )
        return {
            "user-data": self._user_data(),
            "network-config": network,
            "meta-data": "instance-id: x\n",
        }

    def first_run(self, apostrophe: str = "\\'") -> dict[str, str]:
        """Imager's script for Raspberry Pi OS. Imager 2 writes an apostrophe as '"'"'."""

        def quoted(text: str) -> str:
            return "'" + text.replace("'", apostrophe) + "'"

        commands = [
            f"set_hostname {self.host_name}",
            f"enable_ssh -k {quoted(self.ssh_key)}" if self.ssh_key else "enable_ssh",
            f"set_wlan  -h {quoted(self.wifi_name)} {quoted(self.psk())} {quoted(self.country)}",
            f"set_timezone {quoted(self.zone)}",
        ]
        tool = "/usr/lib/raspberrypi-sys-mods/imager_custom"
        steps = "".join(f"if [ -f {tool} ]; then\n   {tool} {one}\nfi\n" for one in commands)
        user = f"/usr/lib/userconf-pi/userconf 'pi' '{PASSWORD_HASH}'"
        return {
            "firstrun.sh": f"#!/bin/bash\n\nset +e\n\ntouch /run/imager-ran\n{steps}{user}\nexit 0\n",
            "cmdline.txt": f" cfg80211.ieee80211_regdom={self.country} systemd.run=/boot/firstrun.sh"
            " systemd.run_success_action=reboot systemd.unit=kernel-command-line.target",
        }
