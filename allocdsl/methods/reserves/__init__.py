"""Reserve systems."""

from allocdsl.methods.base import Method

METHODS: tuple[Method, ...] = ()
