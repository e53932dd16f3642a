"""Output files: checked before any work, written whole or not at all, and never over an input."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from allocdsl.errors import ConfigError, Place


def check_output(path: Path, inputs: Iterable[Path], suffixes: Collection[str] = ()) -> None:
    place = Place(str(path))
    if suffixes and path.suffix.lower() not in suffixes:
        raise ConfigError("cannot tell what to write from this name", place, f"end it in {' or '.join(suffixes)}")
    try:
        if path.exists() and not path.is_file():
            raise ConfigError("cannot write here: it is a folder or a device", place, "name a file")
        if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
            raise ConfigError("this file is an input, and will not be overwritten", place, "choose another name")
        if path.exists() and not os.access(path, os.W_OK):
            raise PermissionError(0, "it is read-only")
        draft = _draft(path)
        draft.touch(exist_ok=False)
        draft.unlink()
    except (OSError, ValueError, RuntimeError) as error:
        raise _unwritable(path, error) from None


def write_whole(path: Path, content: bytes) -> None:
    draft = _draft(path)
    try:
        with draft.open("xb") as file:
            if path.exists():  # a result that was kept private stays so
                draft.chmod(path.stat().st_mode & 0o777)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path.resolve())
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _draft(path: Path) -> Path:
    return path.resolve().with_name(f".allocdsl-{os.urandom(8).hex()}.tmp")


def _unwritable(path: Path, error: Exception) -> ConfigError:
    missing = isinstance(error, FileNotFoundError)
    hint = "make its folder first" if missing else "close any program that has it open, or choose another path"
    return ConfigError(f"cannot write this file: {getattr(error, 'strerror', None) or error}", Place(str(path)), hint)
