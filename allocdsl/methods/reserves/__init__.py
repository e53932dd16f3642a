"""Reserve systems, after Banerjee, Eichhorn and Kempe, "Fair and Efficient Allocation with Quotas"."""

from allocdsl.ir import BASIC_GOALS, Feature
from allocdsl.methods.base import Method

_AXIOM: frozenset[Feature] = frozenset({"satisfactory"})
_RULES = _AXIOM | frozenset[Feature]({"sum goal", "mean goal", "max goal", "second goal", "fractions", "slack"})
_TRANSFERS: frozenset[Feature] = frozenset({"transfers"})
# A baseline looks only at capacities and priorities. The audit reports on the rest, and values the goals.
_COMPARED = _RULES | _TRANSFERS | frozenset[Feature]({"side quota", "weighted quota", "percent quota", "threshold"})
_SIDE_RULES = frozenset[Feature]({"side quota", "weighted quota", "percent quota", "soft quota", "threshold"})


def _baseline(name: str, summary: str) -> Method:
    module = f"{__name__}.{name.replace('-', '_')}"
    return Method(name, module, summary, _COMPARED, _AXIOM, False, baseline=True, implies_fractions=True)


METHODS: tuple[Method, ...] = (
    Method(
        "reserve-flow",
        f"{__name__}.flow",
        "a reserve system, solved exactly in whole numbers",
        _RULES | _TRANSFERS,
        _AXIOM | _TRANSFERS,
    ),
    Method(
        "reserve-search",
        f"{__name__}.side_quotas",
        "a reserve system with further quotas, by a search among satisfactory allocations",
        _AXIOM | _SIDE_RULES | BASIC_GOALS,
        _AXIOM,
    ),
    Method(
        "perturbed-lp",
        f"{__name__}.perturbed_lp",
        "a reserve system as one perturbed linear program, through the back end",
        _RULES,
        _AXIOM,
        automatic=False,
    ),
    _baseline("serial", "reserve categories take turns to pick one agent each"),
    _baseline("sequential", "reserve categories are filled one after another"),
    _baseline("reverse-rejecting", "agents are rejected one by one while no reserve unit is lost"),
    _baseline("simultaneous", "all reserve categories give equal shares at once"),
)
