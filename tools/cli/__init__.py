"""The marie9 command. Each subcommand imports what it needs when it runs, so all start fast."""

import os
import signal
import sys

import click

from marie9.planner.reading.errors import BadInput
from marie9.tools.cli import files, missions, setting_up, simulated, watching
from marie9.tools.cli.common import Exit, say
from marie9.tools.errors import Refused, Unreachable


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="marie9")
def marie9() -> None:
    """Send goals to marie9 robots, watch them, and try them out in simulation."""


for _module in (files, missions, setting_up, simulated, watching):
    for _command in vars(_module).values():
        if isinstance(_command, click.Command):
            marie9.add_command(_command)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        marie9.main(prog_name="marie9", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        sys.exit(Exit.BAD_INPUT)
    except click.Abort:
        sys.exit(128 + signal.SIGINT)
    except (BadInput, Refused, Unreachable) as error:
        say(str(error))
        codes = {BadInput: Exit.BAD_INPUT, Refused: Exit.FAILED}
        sys.exit(codes.get(type(error), Exit.UNREACHABLE))
