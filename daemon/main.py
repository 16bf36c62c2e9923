"""The marie9d command."""

import argparse
import os
import sys
from pathlib import Path

from marie9.planner.reading.errors import BadInput


def main() -> None:
    parser = argparse.ArgumentParser(prog="marie9d", description="Run a robot's marie9 daemon.")
    parser.add_argument("--config", type=Path, required=True, metavar="FILE")
    parser.add_argument(
        "--check", action="store_true", help="check the config and all that it names, then exit"
    )
    arguments = parser.parse_args()
    # Before numpy loads: our arrays are small, and each idle BLAS thread costs memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from marie9.daemon import process

    try:
        if arguments.check:
            process.prepare(arguments.config)
            print(f"{arguments.config}: ok")
        else:
            process.serve(arguments.config)
    except BadInput as error:
        print(error, file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
