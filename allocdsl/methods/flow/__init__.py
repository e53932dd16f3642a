"""Minimum-cost flow, for quotas that nest."""

from allocdsl.methods.base import Method

METHODS: tuple[Method, ...] = ()
