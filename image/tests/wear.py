"""What the whole image writes to the card in a day, from the sectors of a shorter run."""

from __future__ import annotations

import os
import subprocess
import time
from collections import Counter

from machine import Card, Machine
from suite import CONTRACT, Suite, expect, identity

# Whole minutes, as that is the period of Sentinel's commit, Mosquitto's save and the clock's.
MINUTES = int(os.environ.get("WEAR_MINUTES", "15"))
SETTLING_MINUTES = 2
READINGS_A_MINUTE = 120
MINUTES_A_DAY = 24 * 60
MOST_MB_A_DAY = 300
HOT = {"name": "Hot", "conditions": "NEVER room:temp > 30 FOR 10m"}
COUNTERS = """
awk '{ print "card", $7 * 512 }' /sys/block/vda/stat
cd /sys/fs/cgroup/system.slice
grep -o 'wbytes=[0-9]*' */io.stat | sed 's,/io.stat:wbytes=, ,'
"""


def written(machine: Machine) -> Counter[str]:
    """Bytes so far: to the whole card, and by each service."""
    counts: Counter[str] = Counter()
    for name, count in map(str.split, machine.shell(COUNTERS).splitlines()):
        counts[name] += int(count)
    return counts


def test_wear(suite: Suite) -> None:
    """Two QoS 0 readings a second through Mosquitto, which no contract counts; then a backup."""
    with suite.boot("wear", "virt", Card(suite.image, suite.folder / "wear.img")) as (
        machine,
        owner,
    ):
        for contract in (CONTRACT, HOT):
            owner.api("POST", "contracts", contract)
        machine.shell("systemctl set-property --runtime sentinel IOAccounting=yes")
        machine.wait_for("the first backup", lambda: owner.api("GET", "backups")["items"])
        machine.wait_for(
            "ext4 to clear the grown partition's inode tables",
            lambda: "ext4lazyinit" not in machine.shell("cat /proc/[0-9]*/comm || true"),
            pause=10,
        )
        publish = f"""mosquitto_pub -h 127.0.0.1 -p {machine.ports[1883]} -q 0 -l
            -u device -P {identity(machine)[1]} -t sentinel/events/room/temp""".split()
        stored_before = owner.api("GET", "status")["events_stored"]
        readings = (SETTLING_MINUTES + MINUTES) * READINGS_A_MINUTE
        samples: list[Counter[str]] = []
        with subprocess.Popen(publish, stdin=subprocess.PIPE, bufsize=0) as device:
            assert device.stdin
            began = time.monotonic()
            for count in range(readings + 1):
                time.sleep(max(0, began + count * 60 / READINGS_A_MINUTE - time.monotonic()))
                device.stdin.write(b"%.1f\n" % (20 + count % 37 / 10))
                if count % READINGS_A_MINUTE == 0:
                    samples.append(written(machine))
                    if len(samples) > 1:
                        minute = (samples[-1] - samples[-2])["card"]
                        suite.say(f"        minute {len(samples) - 1}: {minute >> 10} KiB")

        with suite.check("every reading was stored"):
            machine.wait_for(
                "the readings",
                lambda: owner.api("GET", "status")["events_stored"] - stored_before > readings,
                60,
            )
        used = samples[-1] - samples[SETTLING_MINUTES]
        daily = {name: count * MINUTES_A_DAY / MINUTES / 1e6 for name, count in used.items()}
        total = daily.pop("card")
        daily["ext4's journal and the rest"] = total - sum(daily.values())
        for name, megabytes in daily.items():
            suite.say(f"        {megabytes:5.1f} MB a day: {name}")

        def synced() -> int:
            owner.api("POST", "sync")
            machine.shell("sync")
            return written(machine)["card"]

        before = synced()
        size = owner.api("POST", "backups")["bytes"]
        cost = synced() - before
        backup = (cost + size * (READINGS_A_MINUTE * MINUTES_A_DAY / readings - 1)) / 1e6
        suite.say(f"        a backup of {size} bytes wrote {cost}, so a day's adds {backup:.1f} MB")
        with suite.check(f"{total + backup:.0f} MB a day is under {MOST_MB_A_DAY}"):
            expect(total + backup < MOST_MB_A_DAY, True)
        suite.check_units(machine)
