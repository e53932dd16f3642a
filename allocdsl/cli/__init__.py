"""The command line: arguments in, one API call, output out."""

from __future__ import annotations

import atexit
import gc
import os
import sys
import threading
import time
from contextlib import suppress

from allocdsl.cli.streams import PIPE_CLOSED, Forgiving, show
from allocdsl.errors import AllocError, InternalError
from allocdsl.version import __version__

BAD_INPUT, OUR_BUG, INTERRUPTED = 2, 70, 130


def main() -> None:
    gc.set_threshold(200_000)  # a run makes many objects and few cycles
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")  # an idle thread of BLAS spins for 2**20 cycles, not 0.1 s
    ended: list[int] = []
    atexit.register(lambda: _leave(*ended) if ended else None)  # the first registered is the last to run
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # closed by the caller
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
        with suppress(AttributeError):
            getattr(sys, name).reconfigure(errors="backslashreplace")
    sys.stderr = messages = Forgiving(sys.stderr)
    status = run(sys.argv[1:])
    if status == BAD_INPUT and isinstance(messages.failure, BrokenPipeError):  # while the error was being told
        status = PIPE_CLOSED
    if status == PIPE_CLOSED or any(thread.name.startswith("allocdsl-") for thread in threading.enumerate()):
        # A solver that overran is still going, and would crash an orderly shutdown.
        if children := sys.modules.get("allocdsl.backends.child"):
            children.end_all()
        _leave(status)
    ended.append(status)
    sys.exit(status)


def _leave(status: int) -> None:
    """End the process without taking apart its modules and objects."""
    with suppress(OSError, ValueError):
        sys.stderr.flush()
        sys.stdout.flush()
    os._exit(status)


def run(arguments: list[str]) -> int:
    """Carry out one command, and return its exit status."""
    started = time.monotonic()
    try:
        if arguments == ["--version"]:
            show(f"allocdsl {__version__}")
        else:
            _dispatch(arguments, started)
    except SystemExit as ended:
        return int(ended.code or 0)
    except AllocError as error:
        print(error, file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    except MemoryError:
        print("error: out of memory\n  hint: allow fewer pairs, or use a machine with more memory", file=sys.stderr)
        return BAD_INPUT
    except Exception as error:
        if os.environ.get("ALLOCDSL_DEBUG"):
            raise
        print(_bug(error), file=sys.stderr)
        return OUR_BUG
    return 0


def _dispatch(arguments: list[str], started: float) -> None:
    import click

    from allocdsl.cli.app import app

    try:
        app(arguments, prog_name="allocdsl", obj=started, standalone_mode=False)
    except click.ClickException as error:
        error.show()
        raise SystemExit(BAD_INPUT) from None
    except click.Abort:
        raise KeyboardInterrupt from None


def _bug(error: Exception) -> str:
    from allocdsl.errors import Diagnostic

    what = str(error) if isinstance(error, InternalError) else f"{type(error).__name__}: {error}"
    hint = "no answer is given. Please report it with the model; ALLOCDSL_DEBUG=1 shows where it happened"
    return Diagnostic(f"this is a bug in allocdsl: {what}", hint=hint).render()
