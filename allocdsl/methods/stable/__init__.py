"""Stable matching."""

from allocdsl.methods.base import Method

METHODS: tuple[Method, ...] = ()
