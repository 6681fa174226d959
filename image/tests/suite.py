"""What the tests on both machines share."""

from __future__ import annotations

import contextlib
import re
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from bundles import Bundles
from machine import Card, Failure, Machine, run
from owner import Owner

SETUP = "sentinel-setup.txt"
CONTRACT = {"name": "Exercise first", "conditions": "gaming AFTER exercise WITHIN 2h"}
ADMIN_PASSWORD = "eleven geese on a #wall"


def expect(actual: object, wanted: object) -> None:
    if actual != wanted:
        raise Failure(f"got {actual!r}, wanted {wanted!r}")


def expect_in(part: str, whole: str) -> None:
    if part not in whole:
        raise Failure(f"no {part!r} in {whole[:2000]!r}")


def filled_in(card: Card, **values: str) -> str:
    text = card.read(SETUP).decode()
    for key, value in values.items():
        text = re.sub(rf"^{key} =[^\r\n]*", f"{key} = {value}", text, flags=re.MULTILINE)
    return text


class Suite:
    """Counts checks. A boot takes minutes, so one that fails does not stop the next."""

    def __init__(self, image: Path, folder: Path, logs: Path, bundles: Bundles) -> None:
        self.image, self.folder, self.logs, self.bundles = image, folder, logs, bundles
        self.passed = self.failed = 0
        self.identities: list[list[str]] = []
        self._started = time.monotonic()

    def new_ssh_key(self) -> Path:
        key = Path(tempfile.mkdtemp(dir=self.folder)) / "key"
        run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-C", "test", "-f", key)
        return key

    def say(self, text: str) -> None:
        print(f"[{time.monotonic() - self._started:4.0f}s] {text}", flush=True)

    @contextlib.contextmanager
    def check(self, claim: str) -> Iterator[None]:
        try:
            yield
        except (Failure, OSError, LookupError, ValueError) as error:
            self.failed += 1
            self.say(f"FAILED  {claim}: {error!r}")
        else:
            self.passed += 1
            self.say(f"ok      {claim}")

    @contextlib.contextmanager
    def boot(
        self,
        name: str,
        board: str,
        card: Card,
        kernel_options: str = "",
        *,
        with_sentinel: bool = True,
        wired: bool = True,
        usb: Sequence[Path] = (),
    ) -> Iterator[tuple[Machine, Owner]]:
        """Powers a machine on, and cuts its power at the end."""
        self.say(f"booting {name}")
        failed_before = self.failed
        machine = Machine(
            board, card, self.logs / f"{name}.console.txt", kernel_options, wired=wired, usb=usb
        )
        try:
            machine.wait_for_shell()
            owner = Owner(machine)
            if with_sentinel:
                with self.check("Sentinel starts, answers on port 5000 and reaches Mosquitto"):
                    owner.wait_for_sentinel()
                self.say(f"that took {time.monotonic() - machine.started:.0f} s from power-on")
            yield machine, owner
        finally:
            if machine.is_running() and self.failed > failed_before:
                with contextlib.suppress(Failure, OSError):
                    save_journal(machine)
            machine.cut_power()

    def check_units(self, machine: Machine) -> None:
        with self.check("no unit has failed or been restarted"):
            journal = save_journal(machine)
            expect(
                machine.shell("systemctl is-system-running --wait; systemctl --failed --no-legend"),
                "running",
            )
            expect(re.findall(r".*(?:Failed with result|ordering cycle).*", journal), [])


def save_journal(machine: Machine) -> str:
    journal = machine.shell("journalctl -b -o short-monotonic")
    Path(str(machine.log).replace(".console.", ".journal.")).write_text(journal)
    return journal


def identity(machine: Machine) -> list[str]:
    """What must differ between cards, and stay the same on one."""
    return machine.shell(
        "cat /etc/machine-id /etc/sentinel/broker-{device,sentinel}-password"
    ).split()


def check_card(suite: Suite, machine: Machine) -> None:
    with suite.check("the root is read-only, and data is checked and fills the card"):
        expect(
            machine.shell(
                "findmnt -no OPTIONS / | cut -d, -f1; ls /sys/class/block/*/partition | wc -l"
            ),
            "ro\n4",
        )
        expect(int(machine.shell("df --output=size -BM /var | tr -dc 0-9")) > 2200, True)
        expect_in("mount-data: sentinel-data: ", machine.shell("dmesg | grep mount-data"))
    with suite.check("no account has a password"):
        expect(machine.shell("grep -v '^[^:]*:[*!]' /etc/shadow || true"), "")
    suite.identities.append(identity(machine))


def check_lamp(suite: Suite, machine: Machine, owner: Owner, levels: int) -> None:
    """Needs CONTRACT to be saved. `levels` is the address of the GPIO chip's register of levels."""

    def wait_for_lamp(lit: bool) -> None:
        what = f"the lamp to be {'on' if lit else 'off'}"
        machine.wait_for(what, lambda: bool(machine.read_register(levels) >> 6 & 1) == lit, 120)

    with suite.check("an output pin is high from a violation until it is acknowledged"):
        owner.api("POST", "alerts/acknowledge")
        owner.api("POST", "channels", {"name": "lamp", "kind": "gpio", "pin": 6})
        wait_for_lamp(lit=False)
        owner.api("POST", "events", {"event_type": "gaming"})
        wait_for_lamp(lit=True)
        owner.api("POST", "alerts/acknowledge")
        wait_for_lamp(lit=False)
