"""Back ends by name. A name only ever picks among those that are installed: it is never imported or run."""

from __future__ import annotations

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from allocdsl.backends.base import Backend
from allocdsl.errors import AllocError, BackendError, ConfigError, did_you_mean

DEFAULT = "highs"
ENTRY_POINTS = "allocdsl.backends"

# name: the package that it needs, what to install for that, and what it is
_BUILT_IN = {
    "highs": ("highspy", "highspy", "HiGHS, fed arrays; the default"),
    "pulp": ("pulp", "'pulp[cbc]'", "any solver of PuLP, as pulp:SOLVER; CBC by default"),
    "cvxpy": ("cvxpy", "cvxpy", "any solver of CVXPY, as cvxpy:SOLVER; HiGHS and Clarabel by default"),
}


def find(name: str | None) -> Backend:
    """The back end for a name such as "pulp:cbc". Raises ConfigError if unknown, and BackendError if not installed."""
    family, _, solver = (part.strip() for part in (name or DEFAULT).partition(":"))
    if (built_in := family.lower()) in _BUILT_IN:
        package, requirement, _ = _BUILT_IN[built_in]
        try:
            if find_spec(package) is None:
                raise ImportError("it is not installed")
            return import_module(f"allocdsl.backends.{built_in}").backend(solver or None)
        except ImportError as error:
            raise BackendError(
                f"back end {built_in} needs {package}: {error}", hint=f"pip install {requirement}"
            ) from None
    added = _added()
    if family not in added:
        known = [*_BUILT_IN, *added]
        hint = did_you_mean(family, known, "the back ends are " + ", ".join(known))
        raise ConfigError(f'there is no back end "{family}"', hint=hint)
    try:
        found = added[family].load()(solver or None)
    except AllocError:
        raise
    except Exception as error:
        raise BackendError(f"back end {family} did not load: {error!r}", hint="repair or remove its package") from error
    if not isinstance(found, Backend):
        raise BackendError(f"the entry point of back end {family} gave no Backend", hint="repair or remove its package")
    return found


def check(name: str | None) -> None:
    """Raise, before any work is done, if the back end is unknown or cannot be used."""
    find(name)


def listing() -> list[tuple[str, bool, str]]:
    """Each back end's name, whether it can be used, and what it is or what it lacks."""
    summaries = {name: f"added by {point.module}" for name, point in _added().items()}
    listed = []
    for name, summary in ({name: entry[2] for name, entry in _BUILT_IN.items()} | summaries).items():
        try:
            find(name)
            if name in ("pulp", "cvxpy"):
                summary += "; installed: " + ", ".join(import_module(f"allocdsl.backends.{name}").installed())
            listed.append((name, True, summary))
        except AllocError as error:
            listed.append((name, False, "; ".join(filter(None, [error.message, error.hint]))))
    return listed


def _added() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group=ENTRY_POINTS) if point.name.lower() not in _BUILT_IN}
