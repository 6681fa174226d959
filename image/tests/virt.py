"""The checks on QEMU's virt machine, whose GPIO chip can be given edges."""

from __future__ import annotations

import time

from machine import Card, Machine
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
)

COMMAND_SENSOR = """
[[sensors]]
name = "sandbox"
kind = "command"
command = ["sh", "-c", "touch /etc/escaped || id -un; exec sleep infinity"]
run = "always"
map = { sentinel = "sandbox:holds" }
"""


def check_button(suite: Suite, machine: Machine, owner: Owner) -> None:
    chip = machine.device_path("pl061")

    def drive(*levels: int) -> None:
        for level in levels:
            machine.qtest(f"set_irq_in {chip} unnamed-gpio-in 5 {level}")
            time.sleep(0.01)

    def wait_for_events(count: int) -> None:
        machine.wait_for(
            f"button event {count}", lambda: len(owner.event_types("button:")) >= count, 120
        )

    with suite.check(
        "a bouncing button gives one event for each press and release, and a glitch none"
    ):
        drive(1)
        levels = {"low": "button:pressed", "high": "button:released"}
        # Long, because a busy host can stall QEMU between two bounces.
        owner.api(
            "POST",
            "sensors",
            {
                "name": "button",
                "kind": "gpio",
                "pin": 5,
                "pull": "up",
                "debounce": "1s",
                "map": levels,
            },
        )
        wait_for_events(1)
        for press in (1, 2):
            drive(0, 1, 0, 1, 0, 1, 0)
            wait_for_events(2 * press)
            drive(1, 0, 1, 0, 1)
            wait_for_events(2 * press + 1)
            drive(0, 1)
            time.sleep(3)
        expect(
            owner.event_types("button:"),
            ["button:released", *["button:pressed", "button:released"] * 2],
        )
    with suite.check("the service that read it has no privilege"):
        status = "/proc/$(systemctl show -P MainPID sentinel)/status"
        expect(
            machine.shell(
                f"stat -c %U {status}; awk '/^(CapBnd|Seccomp):/ {{ print $2 + 0 }}' {status}"
            ),
            "sentinel\n0\n2",
        )


def test_virt(suite: Suite) -> None:
    """A card on Ethernet with only an admin password set; real GPIO edges; a clean shutdown."""
    card = Card(suite.image, suite.folder / "virt.img")
    card.write(SETUP, filled_in(card, admin_password=ADMIN_PASSWORD).encode("utf-8-sig"))
    with suite.boot("virt", "virt", card) as (machine, owner):
        check_card(suite, machine)
        with suite.check("the set-up file's admin password logs in, and is gone from the card"):
            owner.submit("/login", password=ADMIN_PASSWORD)
            expect(ADMIN_PASSWORD.encode() in card.boot_partition(), False)
            expect([name for name in card.names() if "error" in name], [])
        with suite.check("the console shows the address"):
            address = b"http://sentinel.local:5000  or  http://10.0.2.15:5000"
            machine.wait_for("the console", lambda: address in machine.log.read_bytes(), 120)
        with suite.check(
            "only Sentinel and Mosquitto listen to the network, and there is no SSH host key"
        ):
            listening = machine.shell(
                "ss -Hltn | awk '$4 !~ /^127/ { sub(/.*:/, \"\", $4); print $4 }' | sort -u"
            )
            expect(listening.split(), ["1883", "5000"])
            expect(machine.shell("find /etc/ssh -name 'ssh_host*'"), "")
        with suite.check("the hardware watchdog is armed, and the time is being asked for"):
            state = "cat /sys/class/watchdog/watchdog0/{state,timeout}"
            expect(machine.shell(state), "active\n60")
            expect_in("watchdog did not stop", machine.shell("dmesg"))  # handed over while running
            expect(machine.shell("systemctl is-active systemd-timesyncd"), "active")
        with suite.check("half of the 512 MB is free"):
            available = int(machine.shell("awk '/^MemAvailable/ { print $2 }' /proc/meminfo")) >> 10
            suite.say(f"        {available} MiB are available")
            expect(available >= 256, True)
        check_button(suite, machine, owner)
        owner.api("POST", "contracts", CONTRACT)
        check_lamp(suite, machine, owner, levels=0x090303FC)
        with suite.check("the sandbox scores under 3, and lets the store be made synchronous"):
            machine.shell("systemd-analyze security --threshold=29 sentinel >/dev/null")
            expect_in("Synchronous_Updates", machine.shell("lsattr -lR /var/lib/sentinel"))
        with suite.check("a command sensor runs inside the sandbox"):
            machine.shell(f"cat >>/etc/sentinel/sentinel.toml <<'EOF'{COMMAND_SENSOR}EOF")
            machine.shell("sentinel config check && systemctl restart sentinel")
            owner.wait_for_sentinel()
            machine.wait_for("its event", lambda: owner.event_types("sandbox:"), 120)
        suite.check_units(machine)
        with suite.check("Settings shuts it down"):
            expect(owner.click("/settings/system/shut-down"), 303)
            machine.wait_for_power_off()
