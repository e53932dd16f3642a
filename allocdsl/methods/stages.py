"""Stages with goals or `placed`. The method hands each stage to the planner, so its module is among the planner's."""

from typing import get_args

from allocdsl.ir import BASIC_GOALS, Feature
from allocdsl.ir.features import QuotaFeature
from allocdsl.ir.measures import MeasureFeature
from allocdsl.ir.requirements import RequirementFeature
from allocdsl.methods.base import Method

_RULES: tuple[Feature, ...] = (
    *get_args(QuotaFeature),
    *get_args(RequirementFeature),
    "stable",
    "reserve",
    "stable pin",
    "best side",
    *get_args(MeasureFeature),
)

METHODS: tuple[Method, ...] = (
    Method(
        "stages",
        "allocdsl.solve.stages.method",
        "each stage is solved in its turn, and then fixed",
        honours=frozenset(("stages", *_RULES, *BASIC_GOALS, "utility cap")),
        needs=frozenset({"stages"}),
    ),
)
