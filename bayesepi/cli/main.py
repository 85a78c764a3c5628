"""The ``bayesepi`` program: finds the commands, and turns errors into exit statuses."""

import importlib
import io
import os
import pkgutil
import re
import sys
from collections.abc import Sequence

from cyclopts import App, CycloptsError

from bayesepi.cli import commands
from bayesepi.cli.shared.status import Status
from bayesepi.core.errors import InputError
from bayesepi.core.garbage import collected_rarely, skip_collection_at_exit
from bayesepi.core.setting_names import naming_flags

_BARE_STREAM = re.compile(r"^--streams\.[^.=]+(?==|$)")


def build_app() -> App:
    app = App(
        name="bayesepi",
        help="Bayesian calibration of epidemic models coupled by commuting.",
        result_action="return_value",
    )
    for module in pkgutil.walk_packages(commands.__path__, f"{commands.__name__}."):
        if not module.ispkg:
            command = importlib.import_module(module.name).command
            app.command(command, name=module.name.rpartition(".")[2])
    return app


@naming_flags()
@collected_rarely()
def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    skip_collection_at_exit()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Not every terminal can show every name.
    # A bare --streams.NAME gives that stream's file.
    arguments = [
        _BARE_STREAM.sub(r"\g<0>.file", a)
        for a in (sys.argv[1:] if arguments is None else arguments)
    ]
    try:
        return int(build_app()(arguments, exit_on_error=False) or Status.DONE)
    except CycloptsError:
        return Status.BAD_INPUT  # Cyclopts has printed the cause.
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return Status.BAD_INPUT
    except BrokenPipeError:
        # The reader, such as `head`, has left. Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Status.INTERRUPTED
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return Status.INTERRUPTED
