"""Updates, good and bad, made from the one that image/build made."""

from __future__ import annotations

import re
import shutil
from collections.abc import Callable
from pathlib import Path

from machine import run

NEXT_VERSION = "99.0.0"
NEXT_MOTD = "The next release's greeting."


class Bundles:
    def __init__(self, built: Path, signing: Path, folder: Path) -> None:
        self.built, self._signing, self._folder = built, signing, folder

    def _repack(
        self, name: str, change: Callable[[Path], None], signing: Path | None = None
    ) -> Path:
        bundle, content = self._folder / f"{name}.raucb", self._folder / name
        if bundle.exists():
            return bundle
        run("rauc", "extract", "--keyring", self._signing / "certificate.pem", self.built, content)
        change(content)
        keys = signing or self._signing
        options = ["--cert", f"{keys}/certificate.pem", "--key", f"{keys}/key.pem"]
        options += ["--mksquashfs-args=-comp zstd -Xcompression-level 1"]
        run("rauc", "bundle", *options, content, bundle)
        shutil.rmtree(content)
        return bundle

    def _edited(self, name: str, edit: Callable[[bytes], bytes]) -> Path:
        bundle = self._folder / f"{name}.raucb"
        bundle.write_bytes(edit(self.built.read_bytes()))
        return bundle

    def next_release(self) -> Path:
        """Differs from the built one in its version, and in one file in /etc."""

        def change(content: Path) -> None:
            _renumber(content)
            _replace(content, "/etc/motd", NEXT_MOTD)
            listed = "/usr/lib/sentinel/etc.sha256"
            sums = run("debugfs", "-R", f"cat {listed}", content / "root.img").decode()
            _replace(content, listed, re.sub(r"\w+(?=  motd\n)", "0" * 64, sums))

        return self._repack("next", change)

    def with_broken_sentinel(self) -> Path:
        def change(content: Path) -> None:
            _renumber(content)
            script = "#!/bin/sh\necho 'error: this build is broken' >&2\nexit 1\n"
            _replace(content, "/usr/bin/sentinel", script)

        return self._repack("broken", change)

    def with_unmountable_root(self) -> Path:
        def change(content: Path) -> None:
            _renumber(content)
            (content / "root.img").write_bytes(b"no file system " * 65536)

        return self._repack("unmountable", change)

    def for_another_board(self) -> Path:
        def change(content: Path) -> None:
            _shrink(content)
            _edit(content / "manifest.raucm", r"(?m)^compatible=.*", "compatible=another-board")

        return self._repack("another-board", change)

    def from_another_key(self) -> Path:
        keys = self._folder / "other-keys"
        keys.mkdir(exist_ok=True)
        request = ["-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=Sentinel updates"]
        run(
            "openssl",
            "req",
            *request,
            "-keyout",
            keys / "key.pem",
            "-out",
            keys / "certificate.pem",
        )
        return self._repack("another-key", _shrink, keys)

    def unsigned(self) -> Path:
        """Only the SquashFS, whose header gives its length."""
        return self._edited(
            "unsigned", lambda whole: whole[: int.from_bytes(whole[40:48], "little")]
        )

    def altered(self) -> Path:
        def flip_a_bit(whole: bytes) -> bytes:
            at = len(whole) * 3 // 4
            return whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]

        return self._edited("altered", flip_a_bit)

    def cut_short(self) -> Path:
        return self._edited("cut-short", lambda whole: whole[: len(whole) // 4])


def _edit(file: Path, pattern: str, replacement: str) -> None:
    file.write_text(re.sub(pattern, replacement, file.read_text()))


def _replace(content: Path, path: str, text: str) -> None:
    new = content / "new"
    new.write_text(text)
    new.chmod(0o755)
    commands = f"cd {Path(path).parent}\nrm {path}\nwrite {new} {Path(path).name}\n"
    run("debugfs", "-w", "-f", "-", content / "root.img", stdin=commands.encode())
    new.unlink()


def _renumber(content: Path) -> None:
    _edit(content / "release", r"^\S+", NEXT_VERSION)
    _edit(content / "manifest.raucm", r"(?m)^version=.*", f"version={NEXT_VERSION}")
    _replace(content, "/usr/lib/sentinel/release", (content / "release").read_text())


def _shrink(content: Path) -> None:
    """For a bundle that is refused before its root matters."""
    (content / "root.img").write_bytes(bytes(4096))
