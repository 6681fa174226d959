"""Runs the real reconcile-etc on folders. Run it through image/check."""

import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

SCRIPT = Path(__file__).parents[1] / "root/usr/lib/sentinel/reconcile-etc"
OLD = {"motd": "1", "ssh/my config": "1", "hostname": "1", "sentinel/sentinel.toml": "1"}
NEW = {name: "2" for name in [*OLD, "added"]} | {"motd": "1"}


class Etc(unittest.TestCase):
    def setUp(self) -> None:
        self.state = Path(tempfile.mkdtemp())
        self.addCleanup(shutil.rmtree, self.state)
        self.changes = self.state / "changes"
        self.boot(OLD)
        for name in [*NEW, "only mine"]:
            (self.changes / name).parent.mkdir(parents=True, exist_ok=True)
            (self.changes / name).write_text("mine")

    def boot(self, release: dict[str, str]) -> set[str]:
        """Returns the files that then hide the release's."""
        listed = self.state / "list"
        listed.write_text("".join(f"{digest * 64}  {name}\n" for name, digest in release.items()))
        subprocess.run([SCRIPT, listed, self.state], check=True, capture_output=True)
        files = (path for path in self.changes.glob("**/*") if path.is_file())
        return {str(path.relative_to(self.changes)) for path in files}

    def test_a_change_gives_way_to_a_newer_file_and_returns_with_its_release(self) -> None:
        everything = self.boot(OLD)
        self.assertEqual(len(everything), 6)
        for _ in range(2):
            self.assertEqual(everything - self.boot(NEW), {"ssh/my config", "added"})
        self.assertEqual(self.boot(OLD), everything)
        self.assertEqual((self.changes / "ssh/my config").read_text(), "mine")

    def test_each_release_keeps_its_own_change(self) -> None:
        self.boot(NEW)
        (self.changes / "ssh/my config").write_text("mine, anew")
        for release, text in [(OLD, "mine"), (NEW, "mine, anew")]:
            self.boot(release)
            self.assertEqual((self.changes / "ssh/my config").read_text(), text)
