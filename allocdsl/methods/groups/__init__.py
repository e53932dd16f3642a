"""Group-fair assignment: a relaxation solved through prices, and ways to round it.

shape, translate       Problem -> Market (market) and Objectives (objective)
prices, smoothing      nearly optimal prices, which leave few agents undecided
relaxation, optimum    the fractional optimum at a vertex, from LPs over those agents (programs)
integral, search       the best whole allocation within the capacities
extra, rounding, seats the fewest added seats that reach the fractional optimum; any_model, outside markets
shares, findings       `require proportional`; the certificate and the tables of a result
"""

from allocdsl.engines import milp
from allocdsl.ir import FAIR_GOALS, Feature
from allocdsl.methods.base import Method

_ROUNDED: frozenset[Feature] = FAIR_GOALS | {
    *("sum goal", "mean goal", "second goal"),
    *("threshold", "signature", "proportional", "extra_seats", "slack"),
}
MARKET_FEATURES: frozenset[Feature] = _ROUNDED | {"side quota", "weighted quota", "percent quota", "seat limit"}
_ANY: frozenset[Feature] = milp.HONOURS - {"seat limit"} | {"extra_seats"}


def _rounding(name: str, summary: str) -> Method:
    return Method(name, f"{__name__}.{name.replace('-', '_')}", summary, honours=_ROUNDED, automatic=False)


METHODS: tuple[Method, ...] = (
    Method(
        "core",
        "allocdsl.methods.groups.core",
        "prices on groups and resources decide all but a few agents",
        honours=MARKET_FEATURES,
        needs=FAIR_GOALS | {"extra_seats", "seat limit", "proportional"},
    ),
    Method(
        "min-extra-seats",
        "allocdsl.methods.groups.min_extra_seats",
        "an integer program reaches the fractional optimum with the fewest seats",
        honours=_ANY,
        needs=frozenset({"extra_seats"}),
    ),
    _rounding("gap", "rounds a vertex, adding about one seat at each resource at most"),
    _rounding("frosting", "rounds a vertex, adding seats by the number of groups alone"),
    _rounding("guess-frosting", "frosting that misses requirements by at most a fraction epsilon"),
)
