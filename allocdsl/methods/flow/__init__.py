"""Minimum-cost flow, for quotas that nest."""

from allocdsl.ir import BASIC_GOALS, Feature
from allocdsl.methods.base import Method

_RULES: tuple[Feature, ...] = ("side quota", "threshold", "signature", "share cap", "fractions")

METHODS: tuple[Method, ...] = (
    Method(
        "flow",
        "allocdsl.methods.flow.method",
        "the quotas nest, and each goal is a total, a profile, a worst value or about counts",
        honours=BASIC_GOALS - {"violation"} | {*_RULES, "total"},
    ),
)
