"""The exact method, for any mix of rules."""

from typing import get_args

from allocdsl.ir import AxiomName, Combine
from allocdsl.ir.features import GoalFeature, QuotaFeature, RequirementFeature
from allocdsl.methods.base import Method

_KINDS = (QuotaFeature, GoalFeature, Combine, RequirementFeature, AxiomName)

METHODS: tuple[Method, ...] = (
    Method(
        "exact",
        "allocdsl.methods.general.exact",
        "mixed-integer programs take any mix of rules and goals",
        honours=frozenset(feature for kind in _KINDS for feature in get_args(kind))
        | {"second goal", "utility cap", "seat limit", "slack", "poor", "fractions", "transfers"},
    ),
)
