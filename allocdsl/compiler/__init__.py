"""Tree + tables -> Problem: names, types and vectorised expressions."""

from allocdsl.compiler.model import Compiled, compile_tree

__all__ = ["Compiled", "compile_tree"]
