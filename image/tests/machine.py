"""An SD card holding Sentinel's image, and a QEMU machine to put it in."""

from __future__ import annotations

import base64
import contextlib
import hashlib
import json
import queue
import re
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from firmware import Boot, choose_files

T = TypeVar("T")

# Emulation on a busy machine is slower than a Pi by a factor that has no useful bound.
PATIENCE_SECONDS = 900
BOOT_PARTITION_START = 4 << 20
BOOT_PARTITION_SIZE = 256 << 20
SLOT_SIZE = 768 << 20
# QEMU's SD card must be a power of two.
CARD_SIZE = 4 << 30


class Failure(Exception):
    """Something was not as it should be."""


def run(*command: str | Path, stdin: bytes = b"") -> bytes:
    done = subprocess.run(
        command, input=stdin, capture_output=True, timeout=PATIENCE_SECONDS, check=False
    )
    if done.returncode != 0:
        raise Failure(f"{command[0]} exited with {done.returncode}: {done.stderr.decode().strip()}")
    return done.stdout


def free_port() -> int:
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return int(listener.getsockname()[1])


def usb_disk(file: Path) -> tuple[str, str]:
    """QEMU's options for the drive and for the device."""
    name = file.stem
    return f"file={file},format=raw,if=none,id={name}", f"usb-storage,drive={name},id={name}"


class Card:
    """A freshly flashed card. Its boot partition is read and written as a PC would."""

    def __init__(self, image: Path, path: Path) -> None:
        self.path = path
        self._boot = f"{path}@@{BOOT_PARTITION_START}"
        run("cp", "--sparse=always", image, path)
        with path.open("r+b") as card:
            card.truncate(CARD_SIZE)

    def names(self) -> list[str]:
        return run("mdir", "-b", "-/", "-i", self._boot).decode().replace("::/", "").splitlines()

    def read(self, name: str) -> bytes:
        return run("mcopy", "-i", self._boot, f"::{name}", "-")

    def write(self, name: str, content: bytes) -> None:
        run("mcopy", "-o", "-i", self._boot, "-", f"::{name}", stdin=content)

    def boot_files(self) -> Boot:
        """What a Pi 3 B would load."""
        return choose_files(self.read, self.names(), "pi3", "bcm2837-rpi-3-b.dtb")

    def _slot(self, slot: str, size: int) -> bytes:
        with self.path.open("rb") as card:
            card.seek(BOOT_PARTITION_START + BOOT_PARTITION_SIZE + "ab".index(slot) * SLOT_SIZE)
            return card.read(size)

    def slot_is_begun(self, slot: str) -> bool:
        return any(self._slot(slot, 4096))

    def slot_digest(self, slot: str) -> str:
        """Of its start, which is what an update writes first."""
        return hashlib.sha256(self._slot(slot, 16 << 20)).hexdigest()

    def boot_partition(self) -> bytes:
        """Every byte of it, free space included."""
        with self.path.open("rb") as card:
            card.seek(BOOT_PARTITION_START)
            return card.read(BOOT_PARTITION_SIZE)


class Line:
    """A socket of QEMU's. Always being read, because an unread serial port stops the guest."""

    def __init__(self, path: Path) -> None:
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.connect(str(path))
        self._heard: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        with self._socket, contextlib.suppress(OSError):
            while more := self._socket.recv(65536):
                self._heard.put(more)
        self._heard.put(b"")

    def ask(self, question: str, answer: str, seconds: float) -> re.Match[str]:
        self._socket.sendall(question.encode())
        heard = b""
        while not (match := re.search(answer, heard.decode(errors="replace"))):
            # Bytes come one at a time, and searching after each would take quadratic time.
            time.sleep(0.005)
            try:
                more = [self._heard.get(timeout=seconds)]
            except queue.Empty:
                raise TimeoutError(f"no answer to {question!r}") from None
            more += [self._heard.get() for _ in range(self._heard.qsize())]
            if not all(more):
                raise Failure("QEMU has stopped")
            heard += b"".join(more)
        return match


class Machine:
    """One run of QEMU, from power-on to power cut, with a root shell on a serial port."""

    def __init__(
        self,
        board: str,
        card: Card,
        log: Path,
        kernel_options: str = "",
        *,
        wired: bool = True,
        usb: Sequence[Path] = (),
    ) -> None:
        """`usb` is what is plugged into a virt machine at power-on, and may include the card."""
        self._wired, self._usb = wired, usb
        self.ports = {guest: free_port() for guest in (22, 1883, 5000)}
        self.log = log
        self.started = time.monotonic()
        self._folder = card.path.parent
        self._commands = 0
        self._lines: dict[str, Line] = {}
        log.write_bytes(b"")
        command = self._command(board, card, kernel_options)
        with log.with_name(log.name.replace(".console.", ".qemu.")).open("wb") as complaints:
            self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=complaints)

    def _command(self, board: str, card: Card, kernel_options: str) -> list[str]:
        folder = self._folder
        # QEMU does not run the Pi's firmware, so it is handed what the firmware would load.
        boot = card.boot_files()
        (folder / "vmlinuz").write_bytes(card.read(boot.kernel))
        (folder / "initrd.img").write_bytes(card.read(boot.initramfs))
        tree = folder / "board.dtb"
        tree.write_bytes(card.read(boot.device_tree))
        for overlay in boot.overlays:
            (folder / "overlay").write_bytes(card.read(overlay))
            run("fdtoverlay", "-i", tree, "-o", tree, folder / "overlay")
        cmdline = [
            word
            for word in card.read(boot.cmdline).decode().split()
            if not word.startswith("console=")
        ]
        cmdline += [
            kernel_options,
            "cryptomgr.notests",
            "kpti=0",
            "loglevel=1",
            "systemd.show_status=no",
            "systemd.getty_auto=no",
        ]
        cmdline += [
            f"systemd.default_{name}_sec={PATIENCE_SECONDS}"
            for name in ("timeout_start", "device_timeout")
        ]
        # QEMU's SD card erases a sector at a time, with the whole machine waiting.
        cmdline += ["systemd.mask=fstrim.timer"]
        shell = f"socket,id=shell,path={folder}/shell,server=on,wait=off"
        if board == "raspi3b":
            # The first UART belongs to Bluetooth, so console and shell share the second.
            # Its emulated watchdog has no timer, and resets the board the moment it is armed.
            cmdline += [
                "console=ttyS1,115200",
                "systemd.debug_shell=ttyS1",
                "systemd.watchdog_sec=off",
            ]
            hardware = f"""-M raspi3b -dtb {tree} -device usb-net,netdev=net
                -drive file={card.path},format=raw,if=sd
                -serial null -serial chardev:shell""".split()
            hardware += ["-chardev", f"{shell},logfile={self.log}"]
        else:
            cmdline += [
                "console=ttyAMA0",
                "systemd.debug_shell=ttyAMA1",
                "systemd.wants=serial-getty@ttyAMA0.service",
            ]
            hardware = ["-M", "virt", "-cpu", "cortex-a53", "-smp", "2", "-m", "512M"]
            hardware += ["-device", "i6300esb", "-action", "watchdog=none"]
            if card.path not in self._usb:
                hardware += ["-drive", f"file={card.path},format=raw,if=virtio"]
            if self._usb:
                hardware += ["-device", "qemu-xhci"]
            for drive, device in map(usb_disk, self._usb):
                hardware += ["-drive", drive, "-device", device]
            if self._wired:
                hardware += ["-device", "virtio-net-pci,netdev=net,romfile="]
            hardware += [
                "-chardev",
                shell,
                "-serial",
                f"file:{self.log}",
                "-serial",
                "chardev:shell",
            ]
        forwards = ",".join(
            f"hostfwd=tcp:127.0.0.1:{host}-:{guest}" for guest, host in self.ports.items()
        )
        common = f"""qemu-system-aarch64 -accel tcg -display none -no-reboot
            -kernel {folder}/vmlinuz -initrd {folder}/initrd.img
            -netdev user,id=net,restrict=on,{forwards}
            -qtest unix:{folder}/qtest,server=on,wait=off -qtest-log none
            -qmp unix:{folder}/qmp,server=on,wait=off""".split()
        return [*common, *hardware, "-append", " ".join(cmdline)]

    def cut_power(self) -> None:
        self._process.kill()
        self._process.wait()

    def is_running(self) -> bool:
        return self._process.poll() is None

    def _wait_for_end(self, last_words: str) -> None:
        try:
            self._process.wait(PATIENCE_SECONDS)
        except subprocess.TimeoutExpired:
            raise Failure("the machine is still running") from None
        if last_words.encode() not in self.log.read_bytes():
            raise Failure(f"the kernel did not end with {last_words!r}")

    def wait_for_power_off(self) -> None:
        self._wait_for_end("reboot: Power down")

    def wait_for_restart(self) -> None:
        """QEMU ends instead, since the firmware's part must be played again."""
        self._wait_for_end("reboot: Restarting system")

    def wait_for(
        self,
        what: str,
        probe: Callable[[], T | None],
        seconds: float = PATIENCE_SECONDS,
        pause: float = 1,
    ) -> T:
        """Returns the probe's first true answer. A connection that fails counts as a no."""
        deadline = time.monotonic() + seconds
        while self.is_running() and time.monotonic() < deadline:
            with contextlib.suppress(OSError):
                if answer := probe():
                    return answer
            time.sleep(pause)
        raise Failure(
            f"{'gave up' if self.is_running() else 'QEMU stopped while'} waiting for {what}"
        )

    def _ask(
        self, name: str, question: str, answer: str, seconds: float = PATIENCE_SECONDS
    ) -> re.Match[str]:
        if name not in self._lines:
            self._lines[name] = self.wait_for(
                f"QEMU's {name} socket", lambda: Line(self._folder / name)
            )
        return self._lines[name].ask(question, answer, seconds)

    def wait_for_shell(self) -> None:
        self.wait_for(
            "the shell", lambda: self._ask("shell", "\necho up$((1+1))\n", "up2", seconds=10)
        )
        self._ask("shell", "set +o emacs; unset HISTFILE; stty -echo; echo up$((1+2))\n", "up3")

    def shell(self, script: str) -> str:
        """Runs a script as root in the guest, and returns its output."""
        self._commands += 1
        mark = self._commands
        # In base64 both ways, so that neither the terminal nor the console's chatter can alter it.
        encoded = base64.b64encode(script.encode()).decode()
        line = (
            f'(eval "$(base64 -d <<<{encoded})") </dev/null &>/run/output; '
            f'echo "<{mark} $? $(base64 -w0 /run/output)>"\n'
        )
        match = self._ask("shell", line, rf"<{mark} (\d+) ([A-Za-z0-9+/=]*)>")
        output = base64.b64decode(match[2]).decode(errors="replace").strip()
        if match[1] != "0":
            raise Failure(f"`{script}` exited with {match[1]}: {output}")
        return output

    def qtest(self, *commands: str) -> None:
        """Pokes the emulated hardware."""
        replies = self._ask(
            "qtest", "".join(f"{line}\n" for line in commands), rf"([^\n]*\n){{{len(commands)}}}"
        )[0]
        if replies.split() != ["OK"] * len(commands):
            raise Failure(f"qtest answered {replies!r} to {commands}")

    def read_register(self, address: int) -> int:
        return int(self._ask("qtest", f"readl {address:#x}\n", r"OK (0x[0-9a-f]+)\n")[1], 16)

    def _qmp(self, command: str, arguments: dict[str, str]) -> Any:
        if "qmp" not in self._lines:
            self._ask("qmp", json.dumps({"execute": "qmp_capabilities"}), r'"return"[^\n]*\n')
        request = json.dumps({"execute": command, "arguments": arguments})
        reply = json.loads(self._ask("qmp", request, r'\{"(return|error)"[^\n]*\n')[0])
        if "error" in reply:
            raise Failure(f"QEMU answered {reply} to {request}")
        return reply["return"]

    def plug(self, stick: Path) -> None:
        drive, device = usb_disk(stick)
        for line in (f"drive_add 0 {drive}", f"device_add {device}"):
            said = self._qmp("human-monitor-command", {"command-line": line})
            if said.strip() not in ("", "OK"):
                raise Failure(f"QEMU answered {said!r} to {line}")

    def unplug(self, stick: Path) -> None:
        """With no warning to the guest."""
        self._qmp("device_del", {"id": stick.stem})

    def device_path(self, kind: str) -> str:
        """The name by which qtest knows the first device of a kind."""
        parent = "/machine/unattached"
        children = self._qmp("qom-list", {"path": parent})
        return next(
            f"{parent}/{child['name']}" for child in children if child["type"] == f"child<{kind}>"
        )
