"""Boots the image on two of QEMU's machines. Run it through image/test."""

from __future__ import annotations

import argparse
import hashlib
import json
import sys
import tempfile
from pathlib import Path

from bundles import Bundles
from machine import run
from raspi3b import test_raspi3b
from stick import test_stick
from suite import Suite, expect
from updates import test_power_cuts, test_rollback, test_update
from virt import test_virt
from wear import test_wear
from wifi import test_hotspot, test_imager, test_new_card

SCENARIOS = {
    "virt": test_virt,
    "raspi3b": test_raspi3b,
    "update": test_update,
    "rollback": test_rollback,
    "power-cuts": test_power_cuts,
    "imager": test_imager,
    "hotspot": test_hotspot,
    "new-card": test_new_card,
    "stick": test_stick,
    "wear": test_wear,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="image/test")
    parser.add_argument("image", type=Path, nargs="?")
    parser.add_argument("--default-image", type=Path, required=True)
    parser.add_argument("--logs", type=Path, required=True)
    parser.add_argument("--signing", type=Path, required=True)
    parser.add_argument("--only", choices=SCENARIOS, action="append")
    options = parser.parse_args()
    packed: Path = options.image or options.default_image
    if not packed.is_file():
        parser.error(f"there is no {packed}; run image/build first")
    options.logs.mkdir(parents=True, exist_ok=True)

    with tempfile.TemporaryDirectory(prefix="sentinel-image-") as name:
        folder = Path(name)
        built = packed.with_name(packed.name.replace(".img.xz", ".raucb"))
        bundles = Bundles(built, options.signing, folder)
        suite = Suite(folder / "flashed.img", folder, options.logs, bundles)
        with suite.check("the image matches its checksum, and unpacks"):
            expect(
                hashlib.sha256(packed.read_bytes()).hexdigest(),
                Path(f"{packed}.sha256").read_text().split()[0],
            )
            (folder / "flashed.img.xz").symlink_to(packed.resolve())
            run("xz", "--decompress", "--force", "--threads=0", folder / "flashed.img.xz")
        with suite.check("Imager's manifest describes it, and asks for cloud-init's files"):
            manifest = packed.with_name(packed.name.replace(".img.xz", ".rpi-imager-manifest"))
            (system,) = json.loads(manifest.read_text())["os_list"]
            expect(system["extract_sha256"], run("sha256sum", suite.image).decode().split()[0])
            expect(system["init_format"], "cloudinit")
        for scenario in options.only or [one for one in SCENARIOS if one != "wear"]:
            with suite.check(f"{scenario} ran to the end"):
                SCENARIOS[scenario](suite)
        if len(suite.identities) == 2:
            with suite.check("two cards share no machine id or password"):
                expect(len({*suite.identities[0], *suite.identities[1]}), 6)
    print(f"{suite.passed} passed, {suite.failed} failed")
    return 1 if suite.failed else 0


if __name__ == "__main__":
    sys.exit(main())
