"""How image/build finds its signing key. Run it through image/check."""

import os
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

REPO = Path(__file__).parents[2]


class SigningKey(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(tempfile.mkdtemp())
        self.addCleanup(shutil.rmtree, self.folder)
        (self.folder / "cache").mkdir()
        self.keys = self.folder / "keys"

    def find(self, keys: Path) -> tuple[int, str]:
        script = "set -e; source cross/lib.sh; source image/lib.sh; find_signing_key"
        places = {"SENTINEL_SIGNING_DIR": str(keys), "SENTINEL_BUILD_CACHE": f"{self.folder}/cache"}
        done = subprocess.run(
            ["bash", "-c", script],
            cwd=REPO,
            env=os.environ | places,
            capture_output=True,
            check=False,
        )
        return done.returncode, done.stderr.decode()

    def test_it_is_made_once_and_never_replaced_in_silence(self) -> None:
        self.assertIn("making a signing key", self.find(self.keys)[1])
        key = (self.keys / "key.pem").read_bytes()
        self.assertEqual((self.keys / "key.pem").stat().st_mode & 0o077, 0)
        self.assertEqual(self.find(self.keys), (0, ""))
        self.assertEqual((self.keys / "key.pem").read_bytes(), key)
        (self.keys / "key.pem").unlink()
        self.assertIn("must hold key.pem", self.find(self.keys)[1])
        shutil.rmtree(self.keys)
        self.assertIn("earlier images were signed", self.find(self.keys)[1])
        self.assertFalse(self.keys.exists())

    def test_it_may_not_lie_where_it_would_be_published_or_deleted(self) -> None:
        for keys in (REPO / "dist/keys", self.folder / "cache/keys"):
            status, said = self.find(keys)
            self.assertEqual((status, keys.exists()), (1, False))
            self.assertIn("must be kept outside", said)
