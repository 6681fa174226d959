"""Plays the part of the Pi's firmware, which QEMU skips: reads config.txt, and loads what it names."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass


@dataclass
class Boot:
    """The names of the files on the boot partition."""

    kernel: str
    initramfs: str
    cmdline: str
    device_tree: str
    overlays: list[str]


def _lines(read: Callable[[str], bytes], name: str) -> Iterator[str]:
    for line in read(name).decode().splitlines():
        if line.startswith("include "):
            yield from _lines(read, line.split()[1])
        elif line and not line.startswith("#"):
            yield line


def choose_files(read: Callable[[str], bytes], names: list[str], model: str, tree: str) -> Boot:
    """`model` is the board's filter, such as pi3, and `tree` its device tree by default."""
    settings, overlays, applies = {"device_tree": tree}, [], True
    for line in _lines(read, "config.txt"):
        key, _, value = line.replace(" ", "=", 1).partition("=")
        if line.startswith("["):
            applies = line in ("[all]", f"[{model}]")
        elif applies and key == "dtoverlay":
            overlays.append(value)
        elif applies:
            settings[key] = value.split()[0]
    prefix = settings.get("os_prefix", "")
    if not {prefix + settings["kernel"], prefix + settings["device_tree"]} <= set(names):
        prefix = ""
    overlay_prefix = prefix if f"{prefix}overlays/README" in names else ""
    return Boot(
        kernel=prefix + settings["kernel"],
        initramfs=prefix + settings["initramfs"],
        cmdline=prefix + "cmdline.txt",
        device_tree=prefix + settings["device_tree"],
        overlays=[f"{overlay_prefix}overlays/{name}.dtbo" for name in overlays],
    )
