"""The ``gym-mctsvar`` command."""

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from typing import Any

import gymnasium as gym

_COMMANDS = ("plan", "select", "tune", "order", "backtest", "compare", "reproduce")
_INTERRUPTED = 130  # A shell's status after Ctrl-C.
_SELF_EXPLAINING = (ValueError, TypeError, ImportError, OSError, gym.error.Error)
_ADDED_BY_MAKE = " was raised from the environment creator"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command; return the exit status."""
    parser = argparse.ArgumentParser(
        prog="gym-mctsvar", description="Monte Carlo tree search with error bars."
    )
    parser.add_argument("--version", action="version", version=version("gym-mctsvar"))
    commands = parser.add_subparsers(required=True, dest="command")
    for name in _COMMANDS:
        module = import_module(f"{__name__}.commands.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        command.add_argument("--debug", action="store_true", help="show an error's traceback")
        command.set_defaults(run=module.run)
        module.add_arguments(command)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may have letters that it lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    args = parser.parse_args(arguments)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            args.run(args)
            sys.stdout.flush()
        except KeyboardInterrupt:
            print("gym-mctsvar: interrupted", file=sys.stderr)
            return _INTERRUPTED
        except BrokenPipeError:  # The reader, such as head, has all that it wants.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except Exception as error:
            if args.debug:
                raise
            print(f"gym-mctsvar: error: {_explained(error)}", file=sys.stderr)
            return 1
    return 0


def _explained(error: Exception) -> str:
    if isinstance(error, _SELF_EXPLAINING) and str(error):
        return str(error).partition(_ADDED_BY_MAKE)[0]
    return f"{error!r}. Run with --debug to see where it came from."


def _show_warning(message: Any, *where: Any, **more: Any) -> None:
    text = re.sub(r"\x1b\[\d+m(WARN: )?", "", str(message))  # Gymnasium colours its own.
    print(f"gym-mctsvar: warning: {text}", file=sys.stderr)
