"""Text -> tree, with a place on every node."""

from allocdsl.syntax.parser import parse

__all__ = ["parse"]
