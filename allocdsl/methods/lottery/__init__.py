"""Shares, and lotteries that carry them out."""

from allocdsl.methods import general
from allocdsl.methods.base import Method

_EXACT = next(method for method in general.METHODS if method.name == "exact")

METHODS: tuple[Method, ...] = (
    Method(
        "fractions",
        "allocdsl.methods.lottery.shares",
        "the model allows fractions: the shares are the chances of a lottery",
        honours=_EXACT.honours,
        needs=frozenset({"fractions"}),
    ),
)
