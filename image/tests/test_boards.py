"""Walks each board's device tree against the kernel that is shipped. Run it through image/check."""

import os
import subprocess
import tempfile
import unittest
from pathlib import Path

from boards import Kernel
from device_tree import Node, read_tree
from firmware import choose_files

IMAGE = Path(__file__).parents[1]
FOLDER = Path(os.environ["SENTINEL_KERNEL"])
BOARDS = {
    "bcm2837-rpi-zero-2-w": "pi02",
    "bcm2837-rpi-3-a-plus": "pi3",
    "bcm2837-rpi-3-b": "pi3",
    "bcm2837-rpi-3-b-plus": "pi3",
    "bcm2711-rpi-4-b": "pi4",
    "bcm2711-rpi-400": "pi4",
    "bcm2712-rpi-5-b": "pi5",
    "bcm2712d0-rpi-5-b": "pi5",
}


def module_names(files: list[str]) -> set[str]:
    return {Path(file).name.split(".")[0].replace("-", "_") for file in files}


def overlaid(board: str, overlay: str) -> dict[str, Node]:
    with tempfile.NamedTemporaryFile() as tree:
        files = [FOLDER / f"boot/{board}.dtb", FOLDER / f"boot/overlays/{overlay}.dtbo"]
        subprocess.run(["fdtoverlay", "-o", tree.name, "-i", *files], check=True)
        return read_tree(Path(tree.name))


class Boards(unittest.TestCase):
    kernel = Kernel(FOLDER)

    def test_every_device_that_is_needed_has_its_driver_in_time(self) -> None:
        def listed(stage: str) -> set[str]:
            return module_names((FOLDER / "initramfs/modules" / stage).read_text().split())

        root = module_names([str(file) for file in (FOLDER / "root").glob("**/*.ko*")])
        loaded = {"card": listed("card"), "usb": listed("card") | listed("usb"), "root": root}
        self.assertLessEqual(set(BOARDS), {board.name for board in self.kernel.boards})
        for board in self.kernel.boards:
            for stage, present in loaded.items():
                with self.subTest(board=board.name, stage=stage):
                    self.assertTrue(board.devices(stage))
                    self.assertEqual(self.kernel.modules(board, stage) - present, set())

    def test_the_root_has_the_drivers_for_a_usb_stick(self) -> None:
        root = module_names([str(file) for file in (FOLDER / "root").glob("**/*.ko*")])
        needed = "usb_storage uas sd_mod vfat exfat ext4 nls_cp437 nls_ascii nls_utf8"
        self.assertEqual(set(needed.split()) - root, set())

    def test_the_walk_follows_a_pi_5_s_usb_through_rp1_to_its_interrupt_controller(self) -> None:
        (board,) = [one for one in self.kernel.boards if one.name == "bcm2712-rpi-5-b"]
        self.assertLessEqual(
            {"dwc3", "rp1_pci", "irq_bcm2712_mip"}, self.kernel.modules(board, "usb")
        )

    def test_a_device_with_no_driver_is_an_error(self) -> None:
        with self.assertRaisesRegex(LookupError, "no driver for"):
            self.kernel.modules_for(Node("mmc@0", None, {"compatible": b"nobody,makes-this\0"}))

    def test_the_d0_overlay_gives_the_kernel_s_own_tree_for_that_stepping(self) -> None:
        def settings(tree: dict[str, Node]) -> set[tuple[str, str, bytes]]:
            return {
                (path, name, value)
                for path, node in tree.items()
                for name, value in node.properties.items()
                if name != "gpio-line-names"
            }

        wanted = settings(read_tree(FOLDER / "boot/bcm2712d0-rpi-5-b.dtb"))
        for board in ("bcm2712-rpi-5-b", "bcm2712d0-rpi-5-b"):
            self.assertEqual(settings(overlaid(board, "bcm2712d0")) ^ wanted, set())

    def test_1_wire_is_on_the_header_s_gpio_4_on_every_board(self) -> None:
        for board, model in BOARDS.items():
            with self.subTest(board):
                tree = overlaid(board, "w1-gpio-pi5" if model == "pi5" else "w1-gpio")
                handle, pin, _ = tree["/onewire"].cells("gpios")
                (chip,) = [node for node in tree.values() if node.cells("phandle") == [handle]]
                self.assertRegex(
                    chip.strings("compatible")[0], "bcm2835-gpio|bcm2711-gpio|rp1-gpio"
                )
                self.assertEqual(pin, 4)

    def test_slot_txt_leads_the_firmware_to_either_slot_and_keeps_its_length(self) -> None:
        with tempfile.TemporaryDirectory() as name:
            boot, lengths = Path(name), set()
            (boot / "config.txt").symlink_to(IMAGE / "boot/config.txt")
            (boot / "one-wire.txt").touch()
            files = ["vmlinuz", "board.dtb", "b/vmlinuz", "b/board.dtb"]
            choose = [IMAGE / "root/usr/lib/sentinel/update/choose-slot", boot]
            (boot / "slot.txt").write_text("what an editor left\r\n" * 9)
            for slot, proven, kernel in [("b", "a", "b/vmlinuz"), ("a", "b", "vmlinuz")]:
                subprocess.run([*choose, slot, proven], check=True)
                chosen = choose_files(
                    lambda one: (boot / one).read_bytes(), files, "pi4", "board.dtb"
                )
                self.assertEqual(chosen.kernel, kernel)
                self.assertEqual(subprocess.check_output(choose, text=True), f"{slot}\n")
                lengths.add((boot / "slot.txt").stat().st_size)
            self.assertEqual(len(lengths), 1)
