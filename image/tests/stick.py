"""USB sticks for the copies of the backups, on a machine that itself starts from a USB disk."""

from __future__ import annotations

import json
from pathlib import Path

from machine import Card, Failure, Machine, run
from owner import Owner
from suite import CONTRACT, Suite, expect, expect_in

FOLDER = "/media/sentinel"
SENTINEL = "$(systemctl show -P MainPID sentinel)"
PARTITION_MIB = 64
FAT32, EXFAT, EXT4 = ("mkfs.vfat", "-F32"), ("mkfs.exfat",), ("mkfs.ext4",)


def new_stick(path: Path, table: str, *partitions: tuple[str, tuple[str, ...]]) -> Path:
    """Each partition is its type and the command that formats it. With no table there is one."""
    part = path.with_suffix(".part")
    with path.open("wb") as stick:
        for _, command in partitions:
            part.write_bytes(bytes(PARTITION_MIB << 20))
            run(*command, part)
            stick.write(part.read_bytes().rjust((PARTITION_MIB + bool(table)) << 20, b"\0"))
        stick.write(bytes(1 << 20))
    if table:
        lines = [
            f"{number * (PARTITION_MIB + 1) + 1}MiB,{PARTITION_MIB}MiB,{kind}\n"
            for number, (kind, _) in enumerate(partitions)
        ]
        run("sfdisk", "--label", table, path, stdin="".join(lines).encode())
    return path


class Port:
    def __init__(self, machine: Machine, owner: Owner) -> None:
        self._machine, self._owner = machine, owner

    def _mounts(self, process: str) -> list[list[str]]:
        """The type and options of what the process has on the folder, other than the card."""
        found = self._machine.shell(
            f"findmnt -N {process} -rno FSTYPE,OPTIONS,SOURCE -M $(realpath {FOLDER}) || true"
        )
        return [line.split() for line in found.splitlines() if not line.endswith("]")]

    def expect_stick(self, kind: str) -> None:
        self._machine.wait_for("the stick to be mounted", lambda: self._mounts("1"), 180)
        # The sandbox can have it twice: on the bind mount of ReadWritePaths, and under that.
        mounts = self._mounts(SENTINEL)
        expect({found for found, _, _ in mounts}, {kind})
        for _, options, _ in mounts:
            expect({"rw", "nosuid", "nodev", "noexec"} - set(options.split(",")), set())

    def plug(self, stick: Path, kind: str) -> None:
        self._machine.plug(stick)
        self.expect_stick(kind)

    def pull(self, stick: Path) -> None:
        self._machine.unplug(stick)
        self._machine.wait_for("the mount to go", lambda: not self._mounts("1"), 180)
        expect(self._mounts(SENTINEL), [])

    def expect_no_copy(self) -> None:
        try:
            self._owner.api("POST", "backups")
        except Failure as refusal:
            expect_in("no stick is mounted there", str(refusal))
        else:
            raise Failure("a copy was made with no stick")

    def check_round_trip(self, stick: Path, kind: str) -> None:
        """Starts with the stick in, and ends with it out."""
        self._owner.api("POST", "backups")
        self.pull(stick)
        self.plug(stick, kind)
        read = f'for f in {FOLDER}/*.age; do sentinel restore --check "$f" --key /run/key || exit; done'
        expect_in("The backup is whole", self._machine.shell(read))
        self._owner.api("POST", "backups")
        self.pull(stick)


def test_stick(suite: Suite) -> None:
    """FAT32 from power-on; exFAT and ext4 plugged in later; pulled in use; two at once."""
    folder, card = suite.folder, Card(suite.image, suite.folder / "usb-disk.img")
    # An owner may well give it the name of the card's first partition.
    fat = new_stick(folder / "fat.img", "dos", ("c", (*FAT32, "-n", "SENTINEL")))
    basic_data = "EBD0A0A2-B9E5-4433-87C0-68B6B72699C7"
    exfat = new_stick(folder / "exfat.img", "gpt", ("uefi", FAT32), (basic_data, EXFAT))
    ext4 = new_stick(folder / "ext4.img", "", ("", EXT4))

    with suite.boot("stick", "virt", card, usb=[fat, card.path]) as (machine, owner):
        port = Port(machine, owner)

        def restart_sentinel() -> None:
            machine.shell("systemctl restart sentinel")
            owner.wait_for_sentinel()

        owner.api("POST", "contracts", CONTRACT)
        machine.shell(
            f"cat >/run/key <<'EOF'\n{owner.download('backups/key', 'POST').decode()}\nEOF"
        )
        owner.api("PUT", "backups/copies", {"usb": True})
        with suite.check("a FAT32 stick that was in at power-on takes a copy, and does so again"):
            port.expect_stick("vfat")
            restart_sentinel()
            port.check_round_trip(fat, "vfat")
            names = run("mdir", "-b", "-i", f"{fat}@@1M").decode()
            expect_in(".backup.age", names)
        with suite.check(
            "the USB disk that it started from is not taken, and a stick is asked for"
        ):
            disks = json.loads(machine.shell("lsblk -Jdo TRAN"))["blockdevices"]
            expect(disks, [{"tran": "usb"}])
            machine.shell("udevadm trigger --settle --action add --subsystem-match block")
            expect(machine.shell("systemctl list-units --all --no-legend '*-sentinel.mount'"), "")
            port.expect_no_copy()
        restart_sentinel()
        for stick, kind in [(exfat, "exfat"), (ext4, "ext4")]:
            with suite.check(f"an {kind} stick that is plugged in later does the same"):
                port.plug(stick, kind)
                port.check_round_trip(stick, kind)
        with suite.check("a second stick is left alone"):
            port.plug(fat, "vfat")
            machine.plug(exfat)
            machine.wait_for("it", lambda: "exfat" in machine.shell("lsblk -o FSTYPE"), 180)
            machine.shell("udevadm settle")
            port.expect_stick("vfat")
            machine.unplug(exfat)
        with suite.check("a stick that is pulled with a file open goes, and works when it is back"):
            machine.shell(f"exec 3>{FOLDER}/open; echo unsynced >&3; sleep 600 &")
            port.pull(fat)
            port.expect_no_copy()
            port.plug(fat, "vfat")
            port.check_round_trip(fat, "vfat")
        suite.check_units(machine)
