"""Imager's settings, Wi-Fi and the set-up hotspot, on radios that mac80211_hwsim simulates.

The Pi has the first radio. A router and a phone have the others, each in a network namespace of the
guest, so that they reach the Pi only through the air.
"""

from __future__ import annotations

import re
import shlex
import urllib.parse

from imager import PASSWORD_HASH, Choices
from machine import Card, Failure, Machine
from suite import ADMIN_PASSWORD, SETUP, Suite, expect, expect_in, filled_in

RADIOS = "modules_load=mac80211_hwsim mac80211_hwsim.radios=3"
REPORT = "sentinel-wifi-error.txt"
HOTSPOT = "192.168.4.1"
HOTSPOT_SCRIPT = "/usr/lib/sentinel/hotspot"
WRONG_KEY = "did not let the Pi in"


class Radio:
    def __init__(self, machine: Machine, number: int) -> None:
        self._machine, self._number = machine, number
        self._link = f"wlan{number}"
        machine.shell(
            f"until [ -e /sys/class/net/{self._link} ]; do sleep 1; done; udevadm settle;"
            f"ip netns add {self._link} && iw phy phy{number} set netns name {self._link}"
        )

    def shell(self, script: str) -> str:
        return self._machine.shell(f"ip netns exec {self._link} sh -c {shlex.quote(script)}")

    def _start(self, name: str, *settings: str) -> None:
        lines = ["network={", f"ssid={name.encode().hex()}", *settings, "}"]
        conf = f"/run/{self._link}.conf"
        self.shell(
            f"printf '%s\\n' {shlex.join(lines)} >{conf};"
            f"wpa_supplicant -B -P /run/{self._link}.pid -i {self._link} -c {conf}"
        )

    def be_router(self, name: str, password: str, *security: str) -> None:
        """Gives out addresses in 10.N.0.0/24, where N is this radio's number."""
        wpa2 = ("proto=RSN", "pairwise=CCMP", "group=CCMP", f'psk="{password}"')
        self._start(name, "mode=2", "frequency=2412", *wpa2, *(security or ["key_mgmt=WPA-PSK"]))
        net = f"10.{self._number}.0"
        self.shell(
            f"ip address add {net}.1/24 dev {self._link}; dnsmasq --conf-file=/dev/null --pid-file="
            f" --port=0 --leasefile-ro --no-ping --dhcp-range={net}.10,{net}.20"
        )

    def hotspots(self) -> list[str]:
        scan = self.shell(
            f"ip link set {self._link} up; timeout 20 iw dev {self._link} scan flush || true"
        )
        return re.findall(r"SSID: (Sentinel set-up \w+)", scan)

    def be_phone_on(self, name: str) -> None:
        self._start(name, "key_mgmt=NONE")
        self.wait_until_joined()
        lease = self.shell(f"busybox udhcpc -i {self._link} -f -q -n -t 20 -s /bin/true")
        address = re.findall(r"lease of (\S+) obtained", lease)[0]
        self.shell(f"ip address add {address}/24 dev {self._link}")

    def wait_until_joined(self) -> None:
        link = f"iw dev {self._link} link"
        self._machine.wait_for("the phone to join", lambda: "Connected" in self.shell(link), 120)

    def fetch(self, url: str, **form: str) -> str:
        """The headers and the page, or the error."""
        post = ["--post-data", urllib.parse.urlencode(form)] if form else []
        return self.shell(f"busybox wget -S -q -T 20 -O - {shlex.join([*post, url])} 2>&1 || true")


def customise(card: Card, files: dict[str, str]) -> None:
    for name, text in files.items():
        before = card.read(name).strip() if name == "cmdline.txt" else b""
        card.write(name, before + text.encode())


def wifi_address(machine: Machine, net: str) -> str:
    def look() -> list[str]:
        return re.findall(rf"inet ({net}\.\d+)", machine.shell("ip -4 address show dev wlan0"))

    return machine.wait_for(f"an address in {net}", look, 180)[0]


def check_nothing_is_left(suite: Suite, machine: Machine, card: Card, *secrets: str) -> None:
    with suite.check("nothing of Imager's was run, and no secret is left on the boot partition"):
        expect(machine.shell("ls /run/imager-ran 2>/dev/null || true"), "")
        partition = card.boot_partition()
        expect([one for one in (PASSWORD_HASH, *secrets) if one.encode() in partition], [])
        expect({"user-data", "network-config", "firstrun.sh"} & set(card.names()), set())


def test_imager(suite: Suite) -> None:
    """A card as Imager 1.9 writes it, with a cable too; then another network from Settings."""
    card, key = Card(suite.image, suite.folder / "imager.img"), suite.new_ssh_key()
    choices = Choices(ssh_key=key.with_suffix(".pub").read_text().strip())
    customise(card, choices.cloud_init_1())
    card.write(SETUP, filled_in(card, time_zone="Asia/Kolkata").encode())
    other_name, other_password = ' $(attic) "2" ', 'another "horse" $battery'

    with suite.boot("imager", "virt", card, RADIOS) as (machine, owner):
        router, attic = Radio(machine, 1), Radio(machine, 2)
        router.be_router(choices.wifi_name, choices.wifi_password)
        attic.be_router(other_name, other_password, "key_mgmt=WPA-PSK-SHA256", "ieee80211w=2")
        with suite.check("Imager's host name and SSH key are in force, and the set-up file's zone"):
            expect(owner.ssh(key, "uname -n; date +%z"), "pantry\n+0530")
        with suite.check("it joins the WPA2 network, and answers there"):
            address = wifi_address(machine, "10.1.0")
            expect_in("200 OK", router.fetch(f"http://{address}:5000/healthz"))
            expect_in("country DE", machine.shell("iw reg get"))
        check_nothing_is_left(suite, machine, card, choices.psk())

        def join(password: str) -> dict[str, str]:
            form = {"network": other_name.encode().hex(), "password": password, "country": "DE"}
            expect(owner.click("/settings/system/wifi", **form), 303)
            return machine.wait_for("the attempt", owner.finished_activity, 240)

        owner.submit("/setup", password=ADMIN_PASSWORD, confirm=ADMIN_PASSWORD)
        with suite.check("Settings lists the networks in reach"):
            wanted = other_name.encode().hex()
            machine.wait_for("a scan", lambda: wanted in owner.page("/settings/system/wifi"), 60)
        with suite.check("a wrong key in Settings is reported, and the old network returns"):
            expect_in(WRONG_KEY, join("not the right one")["reason"])
            expect_in(WRONG_KEY, owner.page("/settings/system"))
            expect(owner.event_types("sentinel:wifi"), ["sentinel:wifi_failed"])
            wifi_address(machine, "10.1.0")
        with suite.check("Settings joins a network that insists on protected management frames"):
            expect(join(other_password), {"state": "idle"})
            wifi_address(machine, "10.2.0")
            expect_in(f'wifi_name = "{other_name}"\r\n', card.read(SETUP).decode())
            expect(other_password.encode() in card.boot_partition(), False)
        with suite.check("the bug report has the journal, and masks a secret that got into it"):
            secrets = machine.shell("cat /etc/sentinel/*password /var/lib/sentinel/local-token")
            secrets += f"\n{other_password}"
            machine.shell(
                f"echo {shlex.quote(secrets)} | sed 's/^/leak /' | systemd-cat; journalctl --sync"
            )
            report = owner.download("system/report").decode()
            expect_in("started, with its data in", report)
            expect(report.count("leak ***\n"), 4)
            expect([one for one in [*secrets.splitlines(), ADMIN_PASSWORD] if one in report], [])
        suite.check_units(machine)
        with suite.check("Settings restarts the Pi"):
            expect(owner.click("/settings/system/restart"), 303)
            machine.wait_for_restart()


def check_only_the_page_answers(suite: Suite, machine: Machine, phone: Radio) -> None:
    with suite.check("any name leads a phone to the page"):
        expect_in(
            HOTSPOT, phone.shell(f"busybox nslookup -type=a phone.example {HOTSPOT} | tail -n 2")
        )
        expect_in(
            f"location: http://{HOTSPOT}", phone.fetch(f"http://{HOTSPOT}/generate_204").lower()
        )
    with suite.check("nothing else answers on the hotspot"):
        listening = machine.shell(
            "ss -Hltn | awk '$4 !~ /^127/ { sub(/.*:/, \"\", $4); print $4 }'"
        )
        ports = sorted(set(listening.split()), key=int)
        expect(ports, ["22", "53", "80", "1883", "5000"])
        knock = f"busybox nc -w 3 {HOTSPOT} $port </dev/null >/dev/null 2>&1 && echo $port"
        expect(
            phone.shell(f"for port in {' '.join(ports)}; do {knock}; done; true").split(),
            ["53", "80"],
        )
        expect_in(
            "no servers", phone.shell(f"busybox nslookup -port=5353 pantry.local {HOTSPOT} || true")
        )
        for path in ("setup", "api/v1/status"):
            expect_in("Choose a Wi-Fi network", phone.fetch(f"http://{HOTSPOT}/{path}"))


def test_hotspot(suite: Suite) -> None:
    """A card with Imager's script and a wrong key, and no cable."""
    card, key = Card(suite.image, suite.folder / "hotspot.img"), suite.new_ssh_key()
    right = Choices()
    choices = Choices(
        wifi_password="a mistyped key", ssh_key=key.with_suffix(".pub").read_text().strip()
    )
    customise(card, choices.first_run())
    page = f"http://{HOTSPOT}/"

    with suite.boot("hotspot", "virt", card, RADIOS, with_sentinel=False, wired=False) as (
        machine,
        _,
    ):
        router, phone = Radio(machine, 1), Radio(machine, 2)
        router.be_router(right.wifi_name, right.wifi_password)

        def send(password: str) -> None:
            form = {
                "network": right.wifi_name.encode().hex(),
                "password": password,
                "country": "DE",
            }
            expect_in("http://pantry.local:5000", phone.fetch(page, **form))

        with suite.check("the wrong key is reported on the card"):
            machine.wait_for("the report", lambda: REPORT in card.names())
            expect_in(WRONG_KEY, machine.wait_for("its text", lambda: card.read(REPORT)).decode())
        check_nothing_is_left(suite, machine, card, choices.psk())
        with suite.check("the hotspot opens, and its page lists the network and the trouble"):
            phone.be_phone_on(machine.wait_for("the hotspot", phone.hotspots, 240)[0])
            machine.wait_for("the page", lambda: WRONG_KEY in phone.fetch(page), 60)
            expect_in(right.wifi_name.encode().hex(), phone.fetch(page))
        check_only_the_page_answers(suite, machine, phone)
        with suite.check("after another wrong key it opens again, and says why"):
            send("still not right")
            machine.wait_for("the page", lambda: "could not join" in phone.fetch(page), 240)
        with suite.check(
            "the page joins the network, and the time to choose a password starts anew"
        ):
            started = "systemctl show -P InvocationID sentinel"
            before = machine.shell(started)
            send(right.wifi_password)
            ended = "systemctl is-active sentinel-network || true"
            machine.wait_for("the hotspot to end", lambda: machine.shell(ended) == "inactive", 240)
            expect(machine.shell(started) != before, True)
            setup = f"http://{wifi_address(machine, '10.1.0')}:5000/setup"
            expect_in("Confirm the password", router.fetch(setup))
            expect((REPORT in card.names(), machine.shell("nft list ruleset")), (False, ""))
            expect(right.wifi_password.encode() in card.boot_partition(), False)

        offline = "systemctl stop wpa_supplicant@wlan0; ip -4 address flush dev wlan0"
        with suite.check("left alone, it closes when its time is up"):
            said = machine.shell(f"{offline}; {HOTSPOT_SCRIPT} 30 | grep 'set-up hotspot'")
            expect(said, "The set-up hotspot is open.\nThe set-up hotspot is closed.")
        with suite.check("it does not open on a card that has an admin password"):
            wifi_address(machine, "10.1.0")
            answer = router.fetch(setup, password=ADMIN_PASSWORD, confirm=ADMIN_PASSWORD)
            if "303" not in answer:
                raise Failure(answer)
            expect(machine.shell(f"{offline}; {HOTSPOT_SCRIPT} 30"), "")
        suite.check_units(machine)


def test_new_card(suite: Suite) -> None:
    """A card just as it was flashed, with no cable."""
    card, home = Card(suite.image, suite.folder / "new-card.img"), Choices()
    with suite.boot("new-card", "virt", card, RADIOS, with_sentinel=False, wired=False) as (
        machine,
        _,
    ):
        router, phone = Radio(machine, 1), Radio(machine, 2)
        router.be_router(home.wifi_name, home.wifi_password)
        with suite.check("the hotspot opens, and a name typed on its page is joined and saved"):
            phone.be_phone_on(machine.wait_for("the hotspot", phone.hotspots, 300)[0])
            page = f"http://{HOTSPOT}/"
            machine.wait_for("the page", lambda: "no network yet" in phone.fetch(page), 60)
            phone.fetch(page, name=home.wifi_name, password=home.wifi_password, country="DE")
            ended = "systemctl is-active sentinel-network || true"
            machine.wait_for("the hotspot to end", lambda: machine.shell(ended) == "inactive", 240)
            expect_in(
                "200 OK", router.fetch(f"http://{wifi_address(machine, '10.1.0')}:5000/setup")
            )
            expect_in(f"wifi_name = {home.wifi_name}\r\n", card.read(SETUP).decode())
        suite.check_units(machine)
