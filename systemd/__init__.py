"""The files that `marie9 install` puts in place."""

from pathlib import Path

SYSTEMD = Path(__file__).parent
