"""Fuzzes the parsers with atheris, which must be installed: python tests/fuzz.py SECONDS FOLDER.

The folder keeps the inputs, and any that broke a parser.
"""

import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["marie9"]):
    from support.parsers import PARSERS, is_accepted

NAMES = list(PARSERS)


def feed(data):
    if data:
        is_accepted(NAMES[data[0] % len(NAMES)], data[1:])


if __name__ == "__main__":
    seconds, folder = sys.argv[1:]
    Path(folder).mkdir(exist_ok=True)
    for number, name in enumerate(NAMES):
        for index, sample in enumerate(PARSERS[name][1]):
            Path(folder, f"{name}-{index}").write_bytes(bytes([number]) + sample)
    options = [f"-max_total_time={seconds}", "-timeout=10", f"-artifact_prefix={folder}/"]
    atheris.Setup([sys.argv[0], folder, *options], feed)
    atheris.Fuzz()
