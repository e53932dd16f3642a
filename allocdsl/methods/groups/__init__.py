"""Group-fair assignment."""

from allocdsl.methods.base import Method

METHODS: tuple[Method, ...] = ()
