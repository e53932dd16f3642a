"""Shares, and lotteries that carry them out."""

from allocdsl.engines import milp
from allocdsl.ir import symmetry
from allocdsl.methods.base import Method

METHODS: tuple[Method, ...] = (
    Method(
        "lottery",
        "allocdsl.methods.lottery.integral.method",
        "the model allows a lottery: it chooses among whole allocations that each meet every rule",
        honours=symmetry.READ,
        needs=frozenset({"lottery"}),
    ),
    Method(
        "fractions",
        "allocdsl.methods.lottery.shares",
        "the model allows fractions: the shares are the chances of a lottery",
        honours=milp.HONOURS,
        needs=frozenset({"fractions"}),
    ),
)
