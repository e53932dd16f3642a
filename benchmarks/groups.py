"""Nash welfare over groups: against the textbook pipeline, against the bare flow, and from city to region."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np

import allocdsl
from benchmarks import harness, workloads
from benchmarks.harness import Figure, Timing

Size = tuple[int, int, int, int]

LP_SECONDS = 60


def measure(quick: bool) -> Iterator[Figure]:
    yield from _town((2_000, 20, 7, 6) if quick else workloads.TOWN)
    name, size = ("town", workloads.TOWN) if quick else ("city", workloads.CITY)
    district = workloads.district(*size)
    cost = -np.rint(district.utility * 10**workloads.DECIMALS)
    bare, _ = harness.bare_flow(district.student, district.school, cost, district.capacity, 1 if quick else 3)
    city = _whole_command(district, 1 if quick else 3)
    yield Figure(f"{name}, Nash, whole command", city.seconds, bare, 8, f"against the bare flow; {_quality(city)}")
    yield Figure(f"{name}, Nash, peak memory", city.peak_mb, 2_000, 1, "against 2 GB", "MB")
    if not quick:
        region = _whole_command(workloads.district(*workloads.REGION), 1)
        yield Figure(
            "region, Nash, whole command", region.seconds, city.seconds, 15, f"against city; {_quality(region)}"
        )
        yield Figure("region, Nash, peak memory", region.peak_mb, 8_000, 1, "against 8 GB", "MB")


def _whole_command(district: workloads.District, repeats: int) -> Timing:
    with harness.workspace() as folder:
        model = district.write(folder, f"maximize nash over {district.groups}")
        return harness.command("solve", model, "--json", "--time-limit", "150", repeats=repeats)


def _quality(timing: Timing) -> str:
    result = timing.json
    goal = result["goals"][0]
    if result["extra_seats"] or not all(check["holds"] for check in result["checks"]):
        raise harness.BenchmarkError("the answer adds seats or fails a check")
    certified = result["certificate"]["groups"]["bound"]
    harness.agree("the geometric mean and its certified bound", goal["value"], certified, 1e-4)
    return f"{result['status']}, no extra seats, {max(1 - goal['value'] / certified, 0):.0e} below the certified bound"


def _town(size: Size) -> Iterator[Figure]:
    """Both sides start from data in memory, with their libraries imported. Ours includes the audit."""
    import cvxpy  # noqa: F401

    district = workloads.district(*size)
    with harness.workspace() as folder:
        model = allocdsl.load(district.write(folder, f"maximize nash over {district.groups}"))
    ours, result = harness.timed(model.solve, 3)
    theirs, (mean, finished) = harness.timed(lambda: textbook_pipeline(district))
    note = "against cvxpy with Clarabel, then a HiGHS LP for a vertex"
    if mean is not None:
        note += "" if finished else f", which found none in {LP_SECONDS} s, so the baseline's time is a lower bound"
        harness.agree("the fractional optimum", result.to_dict()["certificate"]["groups"]["bound"], mean, 1e-5)
    name = f"{size[0]:,} students, Nash, relaxation and rounding"
    yield Figure(name, ours, None if mean is None else theirs, 1 / 20, note + "; the optima agree" * (mean is not None))


def textbook_pipeline(district: workloads.District) -> tuple[float | None, bool]:
    """The convex program, and then a vertex with its totals. The rounding itself would take no time.

    Returns the fractional optimum's geometric mean, or None if Clarabel fails, and whether the LP found its vertex.
    """
    import cvxpy as cp
    from scipy import sparse
    from scipy.optimize import linprog

    pairs, ones = np.arange(len(district.student)), np.ones(len(district.student))
    by_student = sparse.csr_array((ones, (district.student, pairs)))
    by_school = sparse.csr_array((ones, (district.school, pairs)), shape=(len(district.capacity), len(pairs)))
    by_group = sparse.csr_array(district.member[:, district.student] * district.utility)
    share = cp.Variable(len(pairs), nonneg=True)
    rules = [by_student @ share == 1, by_school @ share <= district.capacity]
    means = (by_group @ share) / district.member.sum(axis=1)  # the same optimum; on sums, Clarabel fails at this size
    try:
        with warnings.catch_warnings(action="ignore"):
            cp.Problem(cp.Maximize(cp.sum(cp.log(means))), rules).solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return None, False
    totals = by_group @ share.value
    rows, limits = sparse.vstack([by_school, -by_group]), np.append(district.capacity, -totals * (1 - 1e-7))
    everyone = np.ones(by_student.shape[0])
    vertex = linprog(-district.utility, rows, limits, by_student, everyone, options={"time_limit": LP_SECONDS})
    return float(np.exp(np.log(totals).mean())), vertex.status == 0


if __name__ == "__main__":
    harness.main(measure)
