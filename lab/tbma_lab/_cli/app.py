"""The `tbma` command: its table of subcommands, and how errors reach the user."""

import importlib
import logging
import os
import sys
import traceback
from typing import Annotated, Any

import typer

from tbma import __version__
from tbma.errors import PluginError, RunError, TbmaError, UnavailableError
from tbma_lab._cli.options import with_option_groups
from tbma_lab._cli.process import write_utf8_on_windows
from tbma_lab._shared.output import is_broken_pipe

# Each is the function `command` in the module of its name under `commands`.
_COMMANDS = (
    "demo",
    "serve",
    "backup",
    "network",
    "device",
    "replay",
    "inspect",
    "sweep",
    "plan",
    "reproduce",
)
_READS_ENVIRONMENT = ("serve", "backup", "network", "device")
# The root of Typer's errors, which is Click's in older versions and its own in newer ones.
_UsageError: Any = [it for it in typer.BadParameter.__mro__ if hasattr(it, "format_message")][-1]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"tbma {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Over-the-air computation with type-based multiple access. Start with `tbma demo`."""


def _build(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    for name in [arguments[0]] if arguments[0] in _COMMANDS else _COMMANDS:
        command = importlib.import_module(f"tbma_lab._cli.commands.{name}").command
        settings = {"auto_envvar_prefix": "TBMA"} if name in _READS_ENVIRONMENT else {}
        app.command(name, context_settings=settings)(with_option_groups(command))
    return app


def _run(arguments: list[str]) -> int:
    try:
        status = _build(arguments)(arguments, prog_name="tbma", standalone_mode=False)
        sys.stdout.flush()
    except _UsageError as error:
        return _fail(error.format_message(), 2)
    except (RunError, UnavailableError) as error:
        return _fail(str(error), 1)
    except TbmaError as error:
        if isinstance(error, PluginError) and error.__cause__:  # it shows the user's own lines
            traceback.print_exception(error.__cause__)
        return _fail(str(error), 2)
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except OSError as error:
        if not is_broken_pipe(error):  # as in `tbma inspect big.csv | head`
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        # pydantic wraps a Ctrl-C that comes while it runs a serializer.
        if not isinstance(error.__cause__, KeyboardInterrupt):
            raise
        return 130
    return status or 0


def _fail(message: str, status: int) -> int:
    print(f"tbma: {message}", file=sys.stderr)
    return status


def main() -> None:
    """Run the command line. Warnings and progress are log records, sent to standard error."""
    # httpx would load its own command line, with Rich and Pygments: a sixth of a device's memory.
    sys.modules.setdefault("httpx._main", None)  # type: ignore[arg-type]
    write_utf8_on_windows()
    logging.basicConfig(format="%(message)s")
    for package in ("tbma_device", "tbma_lab"):
        logging.getLogger(package).setLevel(logging.INFO)
    sys.exit(_run(sys.argv[1:] or ["--help"]))
