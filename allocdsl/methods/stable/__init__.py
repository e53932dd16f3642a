"""Stable matching."""

from allocdsl.methods.base import Method

METHODS: tuple[Method, ...] = (
    Method(
        "deferred-acceptance",
        f"{__name__}.deferred",
        "a stable matching with no goal, under quotas that nest",
        honours=frozenset({"stable", "side quota", "slack"}),
        needs=frozenset({"stable"}),
    ),
)
