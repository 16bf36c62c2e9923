"""The stock macros, and sample configs, maps, missions and scenarios."""

from pathlib import Path

ETC = Path(__file__).parent
