"""Data statements + tables -> the two sides, the listed pairs, and their attributes."""

from allocdsl.compiler.data.allocation import read_allocation
from allocdsl.compiler.data.binding import bind
from allocdsl.compiler.data.hints import with_tried_hints
from allocdsl.compiler.data.members import family_columns

__all__ = ["bind", "family_columns", "read_allocation", "with_tried_hints"]
