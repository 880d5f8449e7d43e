"""The `ccbm` command: it parses the arguments, and turns errors into exit statuses."""

import io
import sys
import traceback
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import Any

from ccbm_fd.cli import arguments, collector, launcher
from ccbm_fd.common.errors import InputError

FAILED, BAD_INPUT, INTERRUPTED, TERMINATED = 1, 2, 130, 143


def main(argv: Sequence[str] | None = None) -> int:
    own_process = argv is None
    if argv is None:
        argv = sys.argv[1:]
        del sys.argv[1:]  # PETSc would take them for its own
        collector.hold_back()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # "±" must not fail a finished job
    options: dict[str, Any] = {}
    try:
        with redirect_stdout(sys.stdout if launcher.is_root() else io.StringIO()):
            options = vars(arguments.parser().parse_args(argv))
        if own_process and "functional" not in options:
            # Firedrake loads all of pyplot if it can, for plots that only a user's code might want.
            sys.modules.setdefault("firedrake.pyplot", None)  # type: ignore[arg-type]
        from ccbm_fd.cli import commands

        with launcher.ending_on_sigterm(lambda: _interrupted(options)):
            return commands.run(dict(options))
    except InputError as error:
        return launcher.fail(BAD_INPUT, "\n".join(f"error: {line}" for line in error.mistakes))
    except KeyboardInterrupt as stop:
        status = TERMINATED if isinstance(stop, launcher.Terminated) else INTERRUPTED
        return launcher.fail(status, _interrupted(options))
    except Exception as error:  # noqa: BLE001 (any error must end all ranks)
        return launcher.fail(FAILED, _failure(error, options))


def _interrupted(options: dict[str, Any]) -> str:
    if options.get("more") or (
        "out" in options and (options["out"] / arguments.CHECKPOINT).is_file()
    ):
        return "interrupted: to continue, run the same command with --resume"
    return "interrupted before there was progress to save"


def _failure(error: Exception, options: dict[str, Any]) -> str:
    if options.get("traceback"):
        return traceback.format_exc().rstrip()
    advice = "`ccbm doctor` checks the installation"
    if not isinstance(error, ImportError):
        advice = "--traceback shows where"
    return f"failed: {type(error).__name__}: {error} ({advice})"
