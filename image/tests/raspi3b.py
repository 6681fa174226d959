"""The checks on QEMU's Raspberry Pi 3 B."""

from __future__ import annotations

import json
from pathlib import Path

from machine import Card, Failure, Machine
from owner import Owner
from suite import (
    ADMIN_PASSWORD,
    CONTRACT,
    SETUP,
    Suite,
    check_card,
    check_lamp,
    expect,
    expect_in,
    filled_in,
    identity,
)

ERRORS = "sentinel-setup-errors.txt"
WIFI_PASSWORD = "not-for-the-card-to-keep"
# What rppal needs on a kernel without /dev/gpiomem. Too close to root for anything but a test.
ALLOW_RPPAL = """
chgrp gpio /dev/mem && chmod 660 /dev/mem
mkdir -p /run/systemd/system/sentinel.service.d
printf '%s\n' [Service] CapabilityBoundingSet=CAP_SYS_RAWIO AmbientCapabilities=CAP_SYS_RAWIO \
    'DeviceAllow=/dev/mem rw' >/run/systemd/system/sentinel.service.d/rppal.conf
systemctl daemon-reload && systemctl restart sentinel
"""


def device_login(machine: Machine) -> list[str]:
    return ["-u", "device", "-P", machine.shell("cat /etc/sentinel/broker-device-password")]


def check_applied_setup(suite: Suite, machine: Machine, owner: Owner, key: Path) -> None:
    with suite.check("the set-up file's name, zone and Wi-Fi are in force"):
        expect(machine.shell("uname -n; date +%z"), "hallway\n+0530")
        expect_in(
            f'psk="{WIFI_PASSWORD}"',
            machine.shell("cat /etc/wpa_supplicant/wpa_supplicant-wlan0.conf"),
        )
    with suite.check("Avahi answers for hallway.local, with no IPv6 address"):
        machine.wait_for(
            "mDNS",
            lambda: "10.0.2.15" in machine.shell("getent -s mdns4 hosts hallway.local || true"),
            120,
        )
        records = "journalctl -u avahi-daemon -o cat | grep -c 'record for .*::' || true"
        expect(machine.shell(records), "0")
    with suite.check("the SSH key logs in, and the command line needs no token"):
        machine.shell("systemctl is-system-running --wait || true")
        expect(owner.ssh(key, "sentinel status >/dev/null && id -un"), "root")


def check_main_job(suite: Suite, machine: Machine, owner: Owner) -> None:
    login = device_login(machine)
    with suite.check("first-run set-up, after which Settings shows the broker's password"):
        owner.submit(
            "/setup", password=ADMIN_PASSWORD, confirm=ADMIN_PASSWORD, time_zone="Asia/Kolkata"
        )
        expect_in(login[-1], owner.page("/settings"))
    with suite.check("the broker refuses a device without that password"):
        for wrong in ([], ["-u", "device", "-P", "wrong"]):
            try:
                owner.mqtt("pub", *wrong, "-t", "sentinel/events/intruder", "-n")
            except Failure as refusal:
                expect_in("not authorised", str(refusal))
            else:
                raise Failure(f"it accepted {wrong}")
    with suite.check(
        "an MQTT publish breaks a contract, and the violation is on MQTT and in the journal"
    ):
        owner.api("POST", "contracts", CONTRACT)
        phone = [*login, "-i", "phone", "-c", "-t", "sentinel/violations"]
        owner.mqtt("sub", *phone, "-E")
        owner.mqtt("pub", *login, "-t", "sentinel/events/gaming", "-n")
        expect_in(
            CONTRACT["name"],
            json.dumps(json.loads(owner.mqtt("sub", *phone, "-C", "1", "-W", "120"))),
        )
        machine.wait_for("the journal", lambda: CONTRACT["name"] in violations_logged(machine), 60)


def violations_logged(machine: Machine, boot: int = 0) -> str:
    return machine.shell(
        f"journalctl -q -b {boot} -u sentinel -o verbose CONTRACT='{CONTRACT['name']}'"
    )


def check_rppal(suite: Suite, machine: Machine, owner: Owner) -> None:
    with suite.check("given /dev/mem, rppal reads a high and a low pin"):
        expect(owner.api("GET", "status")["gpio"], "gpiocdev")
        # QEMU's Pi has no input edges. Writing to the set and clear registers gives a pin a level.
        machine.qtest(f"writel 0x3f20001c {1 << 17:#x}", f"writel 0x3f200028 {1 << 27:#x}")
        machine.shell(ALLOW_RPPAL)
        owner.wait_for_sentinel()
        for pin in (17, 27):
            levels = {level: f"pin{pin}:{level}" for level in ("high", "low")}
            owner.api(
                "POST", "sensors", {"name": f"pin{pin}", "kind": "gpio", "pin": pin, "map": levels}
            )
        machine.wait_for("both levels", lambda: len(owner.event_types("pin")) >= 2, 120)
        expect(sorted(owner.event_types("pin")), ["pin17:high", "pin27:low"])
        expect(owner.api("GET", "status")["gpio"], "rppal")


def check_hardware(suite: Suite, machine: Machine, owner: Owner) -> None:
    with suite.check("Settings shows the temperature, the free space and the supply"):
        readings = owner.api("GET", "system")["readings"]
        expect((0 < readings["celsius"] < 100, readings["under_voltage"]), (True, False))
        page = owner.page("/settings/system")
        for words in (" °C", f"{readings['free_bytes'] / 1e9:.1f} GB", "Good now"):
            expect_in(words, page)
    with suite.check("under-voltage is shown, and recorded once"):
        # QEMU's firmware never reports it, so a file is laid over the driver's.
        alarm = machine.shell("realpath /sys/class/hwmon/*/in0_lcrit_alarm")
        machine.shell(f"echo 1 >/run/alarm; mount --bind /run/alarm {alarm}")
        machine.wait_for("the event", lambda: owner.event_types("sentinel:under_voltage"), 60)
        expect_in("Too weak now", owner.page("/settings/system"))
        machine.shell(f"umount {alarm}")
        expect_in("was last recorded", owner.page("/settings/system"))
        expect(owner.event_types("sentinel:under_voltage"), ["sentinel:under_voltage"])


def test_raspi3b(suite: Suite) -> None:
    """A card set up in Notepad, with one mistake; the main job; a power cut."""
    card = Card(suite.image, suite.folder / "raspi3b.img")
    key = suite.new_ssh_key()
    wifi = {"wifi_name": "Café", "wifi_password": WIFI_PASSWORD, "wifi_country": "in"}
    public_key = key.with_suffix(".pub").read_text().strip()
    text = filled_in(
        card,
        **wifi,
        host_name="Hallway",
        time_zone="Asia/Kolkata",
        ssh_key=public_key,
        broker_url="http://x",
    )
    card.write(SETUP, text.encode("utf-16"))

    with suite.boot("raspi3b-first", "raspi3b", card) as (machine, owner):
        check_card(suite, machine)
        check_applied_setup(suite, machine, owner, key)
        check_main_job(suite, machine, owner)
        check_hardware(suite, machine, owner)
        with suite.check("the card says why Wi-Fi is not connected"):
            machine.wait_for("the report", lambda: "sentinel-wifi-error.txt" in card.names(), 240)
        suite.check_units(machine)
        # The journal and the clock are saved once a minute. Events need no such wait.
        saved_time = (
            int(machine.shell("journalctl --sync; sync /var/lib/systemd/timesync/clock; date +%s"))
            - 90
        )
        with suite.check("an event is acknowledged just before the power is cut"):
            owner.api("POST", "events", {"event_type": "last_words"})

    with suite.check("the card reports the mistake, and holds no trace of the Wi-Fi password"):
        expect_in("broker_url must look like", card.read(ERRORS).decode())
        expect_in("wifi_password = (applied)\r\n", card.read(SETUP).decode())
        partition = card.boot_partition()
        expect(
            [WIFI_PASSWORD.encode(encoding) in partition for encoding in ("utf-8", "utf-16-le")],
            [False, False],
        )
    card.write(SETUP, filled_in(card, broker_url="", one_wire="yes").encode())
    with (
        suite.check("turning 1-Wire on restarts the Pi, for the firmware to load the overlay"),
        suite.boot("raspi3b-one-wire", "raspi3b", card, with_sentinel=False) as (machine, _),
    ):
        checked = machine.shell("dmesg | grep mount-data")
        machine.wait_for_restart()
        expect(card.boot_files().overlays, ["overlays/w1-gpio.dtbo"])

    with suite.boot("raspi3b-second", "raspi3b", card, "iomem=relaxed") as (machine, owner):
        with suite.check("the password, contract, events, verdict and journal are all there"):
            owner.submit("/login", password=ADMIN_PASSWORD)
            expect(
                [contract["name"] for contract in owner.api("GET", "contracts")["items"]],
                [CONTRACT["name"]],
            )
            expect(
                owner.event_types("gaming") + owner.event_types("last_words"),
                ["gaming", "last_words"],
            )
            expect(len(owner.api("GET", "verdicts?kept=false")["items"]), 1)
            expect_in(CONTRACT["name"], violations_logged(machine, boot=1))
        with suite.check("the data partition was checked"):
            expect_in("recovering journal", checked)
        with suite.check("the 1-Wire bus is there, on GPIO 4"):
            expect_in("w1_bus_master1", machine.shell("ls /sys/bus/w1/devices"))
            expect_in('consumer="onewire"', machine.shell("gpioinfo -c 0 4"))
        with suite.check("the card is the same machine, and its clock went on from the power cut"):
            expect(identity(machine), suite.identities[-1])
            started = machine.shell(
                "systemctl show --timestamp=unix -P ActiveEnterTimestamp sysinit.target"
            )
            expect(int(started.lstrip("@")) >= saved_time, True)
            expect_in(
                "timesync/clock", machine.shell("journalctl -b -o cat | grep 'time advanced'")
            )
        check_applied_setup(suite, machine, owner, key)
        with suite.check("the corrected mistake's report is gone"):
            expect(ERRORS in card.names(), False)
        check_rppal(suite, machine, owner)
        check_lamp(suite, machine, owner, levels=0x3F200034)
        suite.check_units(machine)
