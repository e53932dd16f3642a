"""Shares, and lotteries that carry them out."""

from allocdsl.methods.base import Method

METHODS: tuple[Method, ...] = ()
