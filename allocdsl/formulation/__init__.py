"""Problem -> Program, written once for all back ends. It calls no solver."""

from allocdsl.formulation.builder import Builder
from allocdsl.formulation.linear import Linear
from allocdsl.formulation.model import Formulation
from allocdsl.formulation.program import Concave, Program, Solution
from allocdsl.formulation.quotas import formulate_quotas
from allocdsl.formulation.requirements import formulate

__all__ = ["Builder", "Concave", "Formulation", "Linear", "Program", "Solution", "formulate", "formulate_quotas"]
