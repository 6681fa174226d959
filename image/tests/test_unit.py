"""systemd's own opinion of sentinel.service."""

import subprocess
import unittest
from pathlib import Path

UNIT = Path(__file__).parents[2] / "systemd/sentinel.service"


class Unit(unittest.TestCase):
    def test_exposure_is_under_3_and_every_line_is_understood(self) -> None:
        command = ["systemd-analyze", "security", "--offline=true", "--threshold=29", str(UNIT)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        self.assertEqual(done.returncode, 0, done.stdout + done.stderr)
        self.assertNotIn("sentinel.service:", done.stderr)
