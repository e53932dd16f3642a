"""Efficient and nearly envy-free division."""

from allocdsl.methods.base import Method

METHODS: tuple[Method, ...] = ()
