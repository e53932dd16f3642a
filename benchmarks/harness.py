"""What every benchmark shares: figures, timing, the bare flow, and environments for peers.

A benchmark is a module here with `measure(quick: bool) -> Iterator[Figure]` that ends in

    if __name__ == "__main__":
        harness.main(measure)
"""

from __future__ import annotations

import argparse
import compileall
import hashlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
HEADER = "| Figure | Ours | Baseline | Ratio | Target | Met | Note |\n| --- | ---: | ---: | ---: | ---: | --- | --- |"

Value = TypeVar("Value")

# On Linux a child starts with its parent's peak memory as its own, so a tiny process stands in between.
_LAUNCHER = """
import json, os, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
seconds = time.perf_counter() - started
peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
with open(sys.argv[1], "w") as file:
    json.dump([seconds, peak / 1e6, os.waitstatus_to_exitcode(status)], file)
"""


class BenchmarkError(Exception):
    """A command failed, or two answers that must agree do not."""


class PeerUnavailable(BenchmarkError):
    """A peer's environment cannot be built here."""


@dataclass(frozen=True)
class Figure:
    """Our measurement beside a baseline's from the same run. None means that no answer came."""

    name: str
    ours: float | None
    baseline: float | None
    target: float | None = None  # the most that the ratio may be
    note: str = ""  # what the baseline is, and how the answers compare
    unit: str = "s"
    at_least: bool = False  # the target is the least that the ratio may be

    @property
    def ratio(self) -> float | None:
        return self.ours / self.baseline if self.ours is not None and self.baseline else None

    @property
    def met(self) -> bool | None:
        if self.target is None:
            return None
        if self.ratio is None:
            return False if self.ours is None else None
        return self.ratio >= self.target if self.at_least else self.ratio <= self.target

    def row(self) -> str:
        target = "" if self.target is None else f"{'≥' if self.at_least else '≤'} {self.target:.6g}"
        met = {True: "yes", False: "**no**", None: ""}[self.met]
        amounts = [_amount(self.ours, self.unit), _amount(self.baseline, self.unit), _amount(self.ratio, "")]
        cells = [self.name, *amounts, target, met, self.note]
        return "| " + " | ".join(" ".join(cell.replace("|", "\\|").split()) for cell in cells) + " |"


@dataclass(frozen=True)
class Timing:
    """One whole process."""

    seconds: float
    peak_mb: float
    status: int
    output: str

    @property
    def json(self) -> Any:
        return json.loads(self.output)


def process(
    arguments: Sequence[str | Path], repeats: int = 1, statuses: Sequence[int] = (0,), cwd: Path | None = None
) -> Timing:
    """The fastest of `repeats` runs of a program. An exit status outside `statuses` is an error."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("ALLOCDSL_")}
    environment["PYTHONPATH"] = str(ROOT)
    timings = []
    with workspace() as folder:
        for _ in range(repeats):
            launch = [sys.executable, "-S", "-c", _LAUNCHER, folder / "usage", *arguments]
            done = subprocess.run(launch, capture_output=True, text=True, env=environment, cwd=cwd, check=False)
            usage = json.loads((folder / "usage").read_text()) if done.returncode == 0 else None
            if usage is None or usage[-1] not in statuses:
                raise BenchmarkError(f"{' '.join(map(str, arguments))} failed:\n{done.stderr[-2000:]}")
            timings.append(Timing(*usage, done.stdout))
    return min(timings, key=lambda timing: timing.seconds)


def command(*arguments: str | Path, repeats: int = 1, statuses: Sequence[int] = (0,)) -> Timing:
    """A whole `allocdsl` command, as in `command("solve", model, "--json").json["status"]`."""
    compileall.compile_dir(
        ROOT / "allocdsl", quiet=2
    )  # as installing does, even if Python is told to write no bytecode
    return process([sys.executable, "-m", "allocdsl", *arguments], repeats, statuses)


def timed(work: Callable[[], Value], repeats: int = 1) -> tuple[float, Value]:
    """The least seconds of `repeats` calls in this process, and the last one's result."""
    least = float("inf")
    for _ in range(repeats):
        started = time.perf_counter()
        value = work()
        least = min(least, time.perf_counter() - started)
    return least, value


def bare_flow(
    agent: np.ndarray, resource: np.ndarray, cost: np.ndarray, capacity: np.ndarray, repeats: int = 1
) -> tuple[float, np.ndarray]:
    """OR-Tools on ready arrays: as many agents as can be get one resource each, at the least whole-number cost.

    Returns the seconds to load the arcs, solve and read the flows, and the indices of the assigned pairs.
    """
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    agents, resources = int(agent.max()) + 1, len(capacity)
    sink = agents + resources
    tail = np.concatenate([agent, agents + np.arange(resources)]).astype(np.int32)
    head = np.concatenate([agents + resource, np.full(resources, sink)]).astype(np.int32)
    room = np.concatenate([np.ones(len(agent)), capacity]).astype(np.int64)
    price = np.concatenate([cost, np.zeros(resources, np.int64)]).astype(np.int64)
    supply = np.concatenate([np.ones(agents), np.zeros(resources), [-agents]]).astype(np.int64)

    def solve() -> np.ndarray:
        flow = SimpleMinCostFlow()
        arcs = flow.add_arcs_with_capacity_and_unit_cost(tail, head, room, price)
        flow.set_nodes_supplies(np.arange(sink + 1, dtype=np.int32), supply)
        if flow.solve_max_flow_with_min_cost() != flow.OPTIMAL:
            raise BenchmarkError("the bare flow failed")
        return np.flatnonzero(flow.flows(arcs[: len(agent)]))

    return timed(solve, repeats)


def peer_python(*packages: str) -> Path:
    """The Python of an environment that holds just these packages. It is built once, outside the project.

    BENCHMARK_PEERS names the folder for such environments; the default is in the user's cache folder.
    """
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "allocdsl-peers"
    key = hashlib.sha256(repr((sorted(packages), sys.version_info[:2])).encode()).hexdigest()[:12]
    folder = Path(os.environ.get("BENCHMARK_PEERS") or cache) / key
    python = folder / "bin" / "python"
    if not (folder / "ready").exists():
        shutil.rmtree(folder, ignore_errors=True)
        for step in ([sys.executable, "-m", "venv", folder], [python, "-m", "pip", "install", "--quiet", *packages]):
            done = subprocess.run(step, capture_output=True, text=True, check=False)
            if done.returncode:
                raise PeerUnavailable(f"cannot install {', '.join(packages)}:\n{done.stderr[-2000:]}")
        (folder / "ready").write_text("\n".join(packages))
    return python


def peer(packages: Sequence[str], script: Path, *arguments: str | Path, repeats: int = 1) -> Timing:
    """Run a script from benchmarks/peers/ in its own environment, as a whole process. It should print JSON."""
    return process([peer_python(*packages), "-I", script, *arguments], repeats)


def agree(what: str, ours: Any, theirs: Any, tolerance: float = 1e-6) -> None:
    """Stop unless two numbers, or lists of numbers, match to a relative tolerance."""
    if np.shape(ours) != np.shape(theirs) or not np.allclose(ours, theirs, rtol=tolerance, atol=0):
        raise BenchmarkError(f"{what}: we have {ours}, and the baseline has {theirs}")


@contextmanager
def workspace() -> Iterator[Path]:
    """A folder that is removed afterwards."""
    with tempfile.TemporaryDirectory(prefix="allocdsl-benchmark-") as folder:
        yield Path(folder)


def show(figures: Iterable[Figure]) -> bool:
    """Print each figure's row as it comes. Returns whether none missed its target."""
    met = True
    for figure in figures:
        print(figure.row(), flush=True)
        met &= figure.met is not False
    return met


def main(measure: Callable[[bool], Iterable[Figure]]) -> None:
    """The command line of one benchmark."""
    parser = argparse.ArgumentParser(description=sys.modules[measure.__module__].__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    quick = parser.parse_args().quick
    print(HEADER, flush=True)
    show(measure(quick))


def _amount(value: float | None, unit: str) -> str:
    if value is None:
        return "none"
    return f"{value:,.0f} {unit}" if abs(value) >= 100 else f"{value:.3g} {unit}"
