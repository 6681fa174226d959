"""Works out, from the boards' device trees, which drivers Sentinel needs.

Usage: boards.py KERNEL_DIR card|usb|root
Prints the modules for one stage of the boot. image/make-kernel packs them, and test_boards.py looks.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path

from device_tree import Node, read_tree

# The nodes, by name, that must work to mount a card, to mount a USB disk, and afterwards.
STAGES = {
    "card": r"(mmc|watchdog|rng)@",
    "usb": r"usb@",
    "root": r"(ethernet|wifi|mdio|thermal)\b",
}
USB_HUBS = ("usb424,2514", "usb424,9514")
HEADER_LABELS = ("gpio", "rp1_gpio")
# Properties that point at other nodes, and the property there that counts the cells which follow.
REFERENCES = {
    r"(assigned-)?clocks": "#clock-cells",
    r"resets": "#reset-cells",
    r"power-domains": "#power-domain-cells",
    r"phys": "#phy-cells",
    r"dmas": "#dma-cells",
    r"mboxes": "#mbox-cells",
    r"(.*-)?gpios?": "#gpio-cells",
    r"msi-parent": "#msi-cells",
    r"interrupts-extended": "#interrupt-cells",
    r".*-supply|pinctrl-\d|interrupt-parent|firmware|mmc-pwrseq|phy-handle": "",
}


class Board:
    def __init__(self, file: Path) -> None:
        self.name = file.stem
        self._nodes = read_tree(file)
        self._by_handle = {
            handle: node for node in self._nodes.values() for handle in node.cells("phandle")
        }

    def _suppliers(self, node: Node) -> Iterator[Node]:
        if node.parent:
            yield node.parent
        for pattern, counter in REFERENCES.items():
            for name in filter(re.compile(pattern).fullmatch, node.properties):
                cells = node.cells(name)
                while cells:
                    supplier = self._by_handle[cells[0]]
                    cells = cells[1 + sum(supplier.cells(counter)) :]
                    yield supplier

    def devices(self, stage: str) -> set[Node]:
        """The devices that the stage needs, and all that those depend on."""
        waiting = [node for node in self._nodes.values() if re.match(STAGES[stage], node.name)]
        if stage == "root":
            symbols = self._nodes["/__symbols__"]
            (header,) = [path for label in HEADER_LABELS for path in symbols.strings(label)]
            waiting.append(self._nodes[header])
        found: set[Node] = set()
        while waiting:
            if (node := waiting.pop()) not in found and node.is_enabled():
                found.add(node)
                waiting.extend(self._suppliers(node))
        return {node for node in found if node.parent and node.strings("compatible")}


class Kernel:
    """What make-kernel keeps of Debian's whole kernel: its image, and every module's aliases."""

    def __init__(self, folder: Path) -> None:
        self.boards = [Board(file) for file in sorted(folder.glob("boot/*.dtb"))]
        self._image = (folder / "whole/vmlinuz").read_bytes()
        lines = (folder / "whole/modules.alias").read_text().splitlines()
        self._aliases = [
            line.split()[1:] for line in lines if re.match("alias (of|pci|usb):", line)
        ]

    def _modules_for(self, compatible: str) -> set[str]:
        if ids := re.fullmatch(r"(pci|usb)([0-9a-f]+),([0-9a-f]+)", compatible):
            vendor, device = int(ids[2], 16), int(ids[3], 16)
            pci, usb = f"pci:v{vendor:08X}d{device:08X}*", f"usb:v{vendor:04X}p{device:04X}*"
            pattern = pci if ids[1] == "pci" else usb
            return {module for alias, module in self._aliases if fnmatchcase(alias, pattern)}
        return {module for alias, module in self._aliases if alias == f"of:N*T*C{compatible}"}

    def modules_for(self, node: Node) -> set[str]:
        """Empty if the driver is built in. Raises LookupError if there is none."""
        for compatible in node.strings("compatible"):
            if modules := self._modules_for(compatible):
                return modules
            # A built-in driver has no alias, but has the name in its table of devices.
            if b"\0" + compatible.encode() + b"\0" in self._image:
                return set()
            # These are found on their buses. The node only describes them.
            if compatible == "brcm,bcm4329-fmac":
                return {"brcmfmac"}
            if compatible in USB_HUBS:
                return set()
        raise LookupError(f"no driver for {node.path()}, which is {node.strings('compatible')}")

    def modules(self, board: Board, stage: str) -> set[str]:
        return {module for node in board.devices(stage) for module in self.modules_for(node)}


if __name__ == "__main__":
    kernel = Kernel(Path(sys.argv[1]))
    print(*sorted({name for one in kernel.boards for name in kernel.modules(one, sys.argv[2])}))
