"""The exact method, for any mix of rules."""

from allocdsl.methods.base import Method

METHODS: tuple[Method, ...] = ()
