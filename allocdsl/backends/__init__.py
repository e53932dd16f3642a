"""Program -> Solution, by HiGHS, PuLP, CVXPY, or a back end that a package adds."""

from allocdsl.backends.base import Abilities, Backend, Request
from allocdsl.backends.registry import check, listing
from allocdsl.backends.solving import abilities, solve
from allocdsl.formulation.program import Program, Solution

__all__ = ["Abilities", "Backend", "Program", "Request", "Solution", "abilities", "check", "listing", "solve"]
