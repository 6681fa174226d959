"""Usage: imager_manifest.py VERSION IMAGE PACKED_IMAGE

Prints the manifest that has Raspberry Pi Imager offer its settings for the image.
"""

import hashlib
import json
import sys
import time
from pathlib import Path

BOARDS = {"pi5-64bit": "5", "pi4-64bit": "4 or 400", "pi3-64bit": "3 or Zero 2 W"}


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def manifest(version: str, image: Path, packed: Path) -> dict[str, object]:
    devices = [
        {
            "name": f"Raspberry Pi {name}",
            "description": f"Raspberry Pi {name}",
            "tags": [tag],
            "matching_type": "inclusive",
        }
        for tag, name in BOARDS.items()
    ]
    system = {
        "name": f"Sentinel {version}",
        "description": "Holds a home to its rules",
        "icon": "",
        "url": packed.resolve().as_uri(),
        "release_date": time.strftime("%Y-%m-%d", time.gmtime()),
        "extract_size": image.stat().st_size,
        "extract_sha256": sha256(image),
        "image_download_size": packed.stat().st_size,
        "image_download_sha256": sha256(packed),
        "init_format": "cloudinit",
        "devices": list(BOARDS),
    }
    return {"imager": {"devices": devices}, "os_list": [system]}


if __name__ == "__main__":
    print(json.dumps(manifest(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3])), indent=2))
