"""Max-min division of goods."""

from allocdsl.methods.base import Method

METHODS: tuple[Method, ...] = ()
