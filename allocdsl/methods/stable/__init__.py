"""Stable matching."""

from typing import get_args

from allocdsl.ir import BASIC_GOALS, Feature
from allocdsl.ir.measures import MeasureFeature
from allocdsl.methods.base import Method

# Rules that deferred acceptance can only test, and so takes only beside reserves or `best for`.
TESTED: frozenset[Feature] = frozenset(
    {
        "weighted quota",
        "percent quota",
        "or none",
        "listed counts",
        "threshold",
        "signature",
        "together",
        *get_args(MeasureFeature),
    }
)

METHODS: tuple[Method, ...] = (
    Method(
        "deferred-acceptance",
        f"{__name__}.deferred",
        "a stable matching with no goal, under quotas that nest",
        honours=frozenset(
            ("stable", "stable pin", "side quota", "slack", "no_worse", "blocking", "reserve", "best side", *TESTED)
        ),
        needs=frozenset({"stable", "blocking"}),
    ),
    Method(
        "roth-peranson",
        f"{__name__}.couples",
        "a stable matching with joint preferences, by chains of displacement",
        honours=frozenset({"stable", "joint", "blocking", "no_worse", "side quota"}),
        needs=frozenset({"joint"}),
    ),
    Method(
        "stable-search",
        f"{__name__}.ties",
        "a stable matching with ties and goals, under quotas that nest",
        honours=frozenset(("stable", "stable pin", "side quota", "soft quota", "threshold", "signature", *BASIC_GOALS)),
        needs=frozenset({"stable"}),
    ),
)
