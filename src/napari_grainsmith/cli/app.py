"""The entry point: the list of commands, and the one place where errors become messages."""

import atexit
import gc
import io
import logging
import sys
from importlib import import_module
from typing import Annotated

import typer

from napari_grainsmith import __version__
from napari_grainsmith.cli.console import say
from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import logger

COMMANDS = (
    "demo",
    "info",
    "segment-ct",
    "train-classifier",
    "fit-shell",
    "segment-ebsd",
    "fit-grains",
    "design-grains",
    "generate",
    "validate",
    "export",
    "diffusivity",
    "script",
)


def _app(first_argument: str | None) -> typer.Typer:
    """Set up just the command that is asked for, since each one adds to the start-up."""
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in [first_argument] if first_argument in COMMANDS else COMMANDS:
        app.command(name)(import_module(f"napari_grainsmith.cli.{name.replace('-', '_')}").command)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Virtual cathode particles, grain by grain, from CT scans and EBSD maps. Lengths are in µm."""


class _WarningPrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"Warning: {record.getMessage()}")


def _collect_garbage_less() -> None:
    """Python would search the libraries' many lasting objects as they load, and again at exit."""
    gc.set_threshold(100_000)  # a judgement: far fewer searches, and garbage is still freed
    atexit.register(gc.freeze)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line and exit with its status."""
    if arguments is None:
        _collect_garbage_less()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A redirected stream on Windows has a code page that lacks α and most file names.
            stream.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if arguments is None else arguments
    printer = _WarningPrinter(logging.WARNING)
    logger.addHandler(printer)
    try:
        _app(words[0] if words else None)(arguments, prog_name="grainsmith")
    except (InputError, OSError) as error:
        say(f"Error: {error}")
        sys.exit(1)
    except MemoryError:
        say("Error: the memory ran out. Close other programs, or use a coarser voxel size.")
        sys.exit(1)
    finally:
        logger.removeHandler(printer)
