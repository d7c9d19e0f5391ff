"""The `aodflow` command: its sub-commands, logging and exit status."""

import importlib
import inspect
import logging
import os
import sys
import warnings
from typing import Annotated

import typer

from aodflow.formats.file_use import recording_file_use

# Each is the function of that name in `commands`. They import the heavy layers only when called.
_COMMANDS = (
    "demo",
    "design",
    "run",
    "estimate",
    "blocks",
    "monitor",
    "plot",
    "waveform",
    "calibrate",
    "probe",
    "cells",
    "gnuradio",
    "keygen",
    "reproduce",
    "sweep",
    "conditions",
    "bench",
    "soak",
)

log = logging.getLogger("aodflow")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"aodflow {version('aodflow')}")
        raise typer.Exit


def _top_level(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Design beam codebooks and estimate angles of departure, from simulations, files and radios."""


def build_app() -> typer.Typer:
    """The command with all of its sub-commands."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_top_level)
    for name in _COMMANDS:
        command = getattr(importlib.import_module(f"aodflow.tools.commands.{name}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, short_help=_summary(command.info.help))
            for inner in command.registered_commands:
                inner.short_help = _summary(inner.help or inspect.getdoc(inner.callback))
        else:
            app.command(name, short_help=_summary(inspect.getdoc(command)))(command)
    return app


def _summary(help_text: str | None) -> str:
    """The first paragraph. A summary that is given is wrapped in a list of commands, where the default one is cut."""
    return (help_text or "").partition("\n\n")[0]


class _StandardError(logging.Handler):
    """Writes to whatever `sys.stderr` is now, so that a live table can keep messages above itself."""

    _last = ""

    def emit(self, record: logging.LogRecord) -> None:
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        # Names from files and streams must not drive the terminal.
        line = "".join(char if char.isprintable() else " " for char in level + record.getMessage())
        if line != self._last or level:
            sys.stderr.write(line + "\n")
        self._last = line


def main() -> None:
    """Exit with 0, with 2 for a mistake in the user's input, or with 1 for a failure while running."""
    log.addHandler(_StandardError())
    log.setLevel(logging.INFO)
    warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
    try:
        with recording_file_use():
            build_app()()
    except Exception as error:
        if os.environ.get("AODFLOW_DEBUG"):
            raise
        from aodflow.dsp.errors import InputError

        expected = isinstance(error, InputError | OSError | RuntimeError)
        log.error("%s", error if expected else f"{error!r}; set AODFLOW_DEBUG=1 to see where")
        sys.exit(2 if isinstance(error, InputError) else 1)
