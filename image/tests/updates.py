"""Updates on QEMU's virt machine: those that work, those that are rolled back, and power cuts."""

from __future__ import annotations

import contextlib
import gzip
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bundles import NEXT_MOTD, NEXT_VERSION
from machine import Card, Failure, Machine
from owner import Owner
from suite import ADMIN_PASSWORD, SETUP, Suite, expect, expect_in, filled_in, identity

WAIT = {"name": "Close the door", "conditions": "door:open EXPECT door:closed WITHIN 12h"}
STAMP = "/var/lib/sentinel/store/format"


class Home:
    """A card in use, and what must be on it after every restart."""

    def __init__(self, suite: Suite, name: str, **settings: str) -> None:
        self.suite, self.name = suite, name
        self.card = Card(suite.image, suite.folder / f"{name}.img")
        text = filled_in(self.card, admin_password=ADMIN_PASSWORD, **settings)
        self.card.write(SETUP, text.encode())
        self.accepted: list[str] = []
        self.version = ""
        self._boots = self._sent = 0
        self._identity: list[str] = []
        self._waits: object = None

    @contextlib.contextmanager
    def boot(self, *, with_sentinel: bool = True) -> Iterator[tuple[Machine, Owner]]:
        self._boots += 1
        name = f"{self.name}-{self._boots}"
        with self.suite.boot(name, "virt", self.card, with_sentinel=with_sentinel) as (
            machine,
            owner,
        ):
            if self._boots == 1:
                self._move_in(machine, owner)
            yield machine, owner

    def check_trial_fails(
        self, claim: str, kernel_options: str = "", *, wired: bool = True
    ) -> None:
        """Boots slot b, and does nothing to it."""
        self._boots += 1
        log = self.suite.logs / f"{self.name}-{self._boots}.console.txt"
        with self.suite.check(f"it restarts by itself into slot a: {claim}"):
            expect(self.card.boot_files().kernel, "b/vmlinuz")
            machine = Machine("virt", self.card, log, kernel_options, wired=wired)
            try:
                machine.wait_for_restart()
            finally:
                machine.cut_power()
            expect(self.card.boot_files().kernel, "vmlinuz")

    def _move_in(self, machine: Machine, owner: Owner) -> None:
        self._identity = identity(machine)
        self.version = card_status(owner)["version"]
        machine.wait_for(
            "the end of start-up", lambda: machine.shell("ls /run/sentinel").count("settled")
        )
        owner.api("POST", "contracts", WAIT)
        owner.api("POST", "events", {"event_type": "door:open"})
        self._waits = waits(owner)
        expect(self._waits is None, False)

    def publish(self, owner: Owner) -> None:
        """Sends an event as a device does, with the password that the card first made."""
        self._sent += 1
        name = f"tick:{self._sent}"
        owner.mqtt(
            "pub", "-u", "device", "-P", self._identity[1], "-t", f"sentinel/events/{name}", "-n"
        )
        self.accepted.append(name)

    @contextlib.contextmanager
    def publishing(self, owner: Owner) -> Iterator[None]:
        """A device that goes on sending, and counts only what the broker acknowledges."""
        done = threading.Event()

        def send() -> None:
            while not done.wait(1):
                with contextlib.suppress(Failure):
                    self.publish(owner)

        device = threading.Thread(target=send)
        device.start()
        try:
            yield
        finally:
            done.set()
            device.join()

    def check_outcome(self, machine: Machine, owner: Owner, slot: str, words: str) -> None:
        with self.suite.check(f"slot {slot} runs for good, and the owner is told: {words}"):

            def told() -> list[str]:
                events = owner.api("GET", "events?limit=1000")["items"]
                notices = [one for one in events if "notification" in one["tags"]]
                return [one["event_type"] for one in notices if words in one["description"]]

            event_types = machine.wait_for("the notice", told, 420)
            status = card_status(owner)
            self.suite.say(f"        {status['outcome']}")
            expect((status["slot"], status["on_trial"]), (slot, False))
            expect(
                event_types,
                [f"sentinel:{'updated' if status['outcome_is_good'] else 'update_failed'}"],
            )
            expect(self.card.boot_files().kernel, "vmlinuz" if slot == "a" else "b/vmlinuz")
            owner.submit("/login", password=ADMIN_PASSWORD)
            expect_in(words, owner.page("/settings/system"))
        with self.suite.check(
            "the events, the wait, the password and the devices' login are intact"
        ):
            self.publish(owner)
            machine.wait_for(
                "the backlog", lambda: self.accepted[-1] in owner.event_types("tick:"), 120
            )
            stored = owner.event_types("tick:")
            expect([name for name in self.accepted if stored.count(name) != 1], [])
            self.suite.say(
                f"        all {len(self.accepted)} that the broker accepted are stored once"
            )
            expect(waits(owner), self._waits)
            expect(identity(machine), self._identity)
        self.suite.check_units(machine)

    def install(self, machine: Machine, owner: Owner, bundle: Path) -> None:
        with self.suite.check(f"{bundle.name} is installed, and the Pi restarts"):
            expect(owner.upload(bundle)[0], 202)
            machine.wait_for_restart()


def card_status(owner: Owner) -> dict[str, Any]:
    status: dict[str, Any] = owner.api("GET", "system")["card"]
    return status


def waits(owner: Owner) -> object:
    return owner.api("GET", "contracts")["items"][0]["due"]


def check_refusals(home: Home, machine: Machine, owner: Owner) -> None:
    suite, bundles = home.suite, home.suite.bundles

    def state() -> object:
        leftovers = machine.shell(
            "ls /var/lib/sentinel /var/lib/sentinel-updates/*.raucb 2>&1 || true"
        )
        return home.card.names(), home.card.read("slot.txt"), home.card.slot_digest("b"), leftovers

    before = state()
    for bundle, reason in [
        (bundles.unsigned(), "is not signed"),
        (bundles.from_another_key(), "signed with another key"),
        (bundles.altered(), "was altered"),
        (bundles.cut_short(), "is cut short"),
        (bundles.for_another_board(), "for another board"),
        (Path(__file__), "is not an update"),
    ]:
        with suite.check(f"a bundle is refused, and changes nothing: {reason}"):
            status, answer = owner.upload(bundle)
            expect_in(reason, answer)
            expect((status, state()), (400, before))
    with suite.check("neither a token that only reads nor an ordinary user can update"):
        token = owner.api("POST", "tokens", {"name": "tablet", "scope": "read"})["token"]
        expect(owner.upload(Path(__file__), token)[0], 403)
        as_user = "setpriv --reuid {0} --regid 65534 --clear-groups {1} 2>&1 || true"
        expect_in(
            "Rejected", machine.shell(as_user.format("sentinel", "rauc status mark-active other"))
        )
        expect(machine.shell("stat -c '%a %U %G' /run/sentinel/system.sock"), "660 root sentinel")


def watch_installation(machine: Machine, owner: Owner) -> None:
    """Judging goes on while the slot is written, and the progress shows."""
    seen: list[int] = []
    while (activity := owner.api("GET", "system")["activity"])["state"] != "restarting":
        expect(activity.get("reason"), None)
        if activity["state"] == "installing":
            seen.append(activity["percent"])
            owner.api("POST", "sync")
        time.sleep(1)
    expect((len(set(seen)) > 1, seen), (True, sorted(seen)))
    machine.wait_for_restart()


def test_update(suite: Suite) -> None:
    """Bad bundles; A to B on the page; B to A by command, raising the format; back by a click."""
    key = suite.new_ssh_key()
    home = Home(suite, "update", ssh_key=key.with_suffix(".pub").read_text().strip())
    with home.boot() as (machine, owner):
        check_refusals(home, machine, owner)
        machine.shell("echo mine >/etc/motd; echo '# mine' >>/etc/sentinel/sentinel.toml")
        bundle = suite.bundles.next_release()
        with suite.check("the page takes an update, and judging goes on"), home.publishing(owner):
            owner.submit("/login", password=ADMIN_PASSWORD)
            expect(owner.upload_form("/settings/system", bundle), 303)
            watch_installation(machine, owner)

    with home.boot() as (machine, owner):
        home.check_outcome(machine, owner, "b", f"was updated to {NEXT_VERSION}")
        with suite.check("the backup from before the update holds the contract"):
            expect_in(WAIT["name"], gzip.decompress(owner.download("system/backup")).decode())
        with suite.check("a changed file in /etc gives way to the newer one, but settings stay"):
            expect(machine.shell("cat /etc/motd"), NEXT_MOTD)
            expect(machine.shell("tail -n 1 /etc/sentinel/sentinel.toml"), "# mine")
        with suite.check("`sentinel update` installs the built bundle"), home.publishing(owner):
            owner.ssh(key, "cat >/var/tmp/update.raucb", suite.bundles.built.read_bytes())
            # Format 1 rows are valid in every format, so this is a store of that age.
            machine.shell(f"echo 'Sentinel store, format 1' >{STAMP}")
            expect_in(
                f"Installed {home.version}", owner.ssh(key, "sentinel update /var/tmp/update.raucb")
            )
            machine.wait_for_restart()

    with home.boot() as (machine, owner):
        home.check_outcome(machine, owner, "a", f"was updated to {home.version}")
        with suite.check("the store's format was raised only once the trial was passed"):
            proven = (
                "journalctl -qb -u sentinel-settle -o short-unix -g 'was updated' | cut -d' ' -f1"
            )
            expect(
                float(machine.shell(proven)) < float(machine.shell(f"stat -c %.6Y {STAMP}")), True
            )
            expect_in("started, with", machine.shell("journalctl -b -u sentinel-rehearsal"))
        with suite.check("the changed file in /etc returns with its release"):
            expect(machine.shell("cat /etc/motd"), "mine")
        with suite.check("there is no going back to a release that cannot read the store"):
            machine.shell(f"cp {STAMP} /run/stamp; echo 'Sentinel store, format 99' >{STAMP}")
            expect_in("cannot read the data", owner.page("/settings/system"))
            expect(owner.click("/settings/system/go-back"), 400)
            machine.shell(f"cat /run/stamp >{STAMP}")
        with suite.check("one click goes back"):
            expect(owner.click("/settings/system/go-back"), 303)
            machine.wait_for_restart()

    with home.boot() as (machine, owner):
        home.check_outcome(machine, owner, "b", f"went back to {NEXT_VERSION}")
        with suite.check("a Pi whose clock is years before the certificate still verifies"):
            machine.shell("systemctl stop systemd-timesyncd; date -s 2001-01-01")
            expect_in("for another board", owner.upload(suite.bundles.for_another_board())[1])


def test_rollback(suite: Suite) -> None:
    """A Sentinel that cannot start, a root that will not mount, a lost network, and a hang."""
    home = Home(suite, "rollback")
    with home.boot() as (machine, owner):
        home.install(machine, owner, suite.bundles.with_broken_sentinel())

    before = len(home.accepted)
    with (
        home.boot(with_sentinel=False) as (machine, owner),
        suite.check("it restarts by itself, having taken events meanwhile"),
    ):
        with home.publishing(owner):
            expect(machine.shell("cat /run/sentinel/slot"), "b")
            machine.wait_for_restart()
        expect(len(home.accepted) > before, True)

    with home.boot() as (machine, owner):
        home.check_outcome(machine, owner, "a", "kept stopping (error: this build is broken)")
        with suite.check("the failed release is not offered"):
            expect(card_status(owner)["other_version"], None)
        home.install(machine, owner, suite.bundles.with_unmountable_root())

    home.check_trial_fails("no root")
    with home.boot() as (machine, owner):
        home.check_outcome(machine, owner, "a", "its root file system is damaged")
        home.install(machine, owner, suite.bundles.next_release())

    home.check_trial_fails("no network", "sentinel.trial_seconds=300", wired=False)
    with home.boot() as (machine, owner):
        home.check_outcome(machine, owner, "a", "did not get on the network through eth0")

    # As the manual says to choose a slot by hand.
    home.card.write("slot.txt", home.card.read("slot.txt").replace(b"#os_prefix", b"os_prefix"))
    options = "sentinel.trial_seconds=40 systemd.mask=sentinel-settle.service"
    home.check_trial_fails("the health check never runs", options)


def test_power_cuts(suite: Suite) -> None:
    """QEMU is killed while the slot is written, and again during the trial."""
    home, bundle = Home(suite, "power-cuts"), suite.bundles.next_release()
    with home.boot() as (machine, owner), suite.check("the power is cut while the slot is written"):
        expect(owner.upload(bundle)[0], 202)
        machine.wait_for("the first write", lambda: home.card.slot_is_begun("b"), pause=0.05)
        machine.cut_power()
        expect("b/vmlinuz" in home.card.names(), False)

    with home.boot() as (machine, owner):
        home.check_outcome(machine, owner, "a", "was cut off while it was being written")
        home.install(machine, owner, bundle)

    with (
        home.boot(with_sentinel=False) as (machine, owner),
        suite.check("the power is cut during the trial, just after an event is acknowledged"),
    ):
        # The health check is held, so that the cut cannot come too late.
        machine.shell(
            "until systemctl kill -s STOP sentinel-settle && systemctl -q is-active sentinel-settle; do sleep 1; done"
        )
        owner.wait_for_sentinel()
        status = card_status(owner)
        expect((status["slot"], status["on_trial"]), ("b", True))
        expect_in("still on trial", owner.upload(Path(__file__))[1])
        owner.api("POST", "events", {"event_type": "tick:on_trial"})
        home.accepted.append("tick:on_trial")

    with home.boot() as (machine, owner):
        home.check_outcome(machine, owner, "a", "it never finished starting")
