"""The engine for links, means and spreads, on which a MILP is poor: simulated annealing by moves and swaps.

cells, rules     Problem -> totals that a move updates, and the rules on them
aims             a goal as what a walk is to improve, and as a rule once it is reached
moves, kernel    the inner loop, compiled by numba; it refuses most moves by a sketch of the aim
repacking        exact covers, where no swap is fine enough
chain, search    one cooling; longer and longer ones on both cores, until they no longer gain
bounds, spectral what no allocation beats
lexicographic    the way in

It chooses among the options of the pricing engine, in which those who must stay together are one unit.
"""

from allocdsl.ir import BASIC_GOALS, Feature

NEEDS: frozenset[Feature] = frozenset({"links", "spread", "free mean", "min", "max"})
HONOURS: frozenset[Feature] = NEEDS | {
    *("side quota", "weighted quota", "percent quota", "or none", "listed counts", "soft quota"),
    *("threshold", "signature", "together", "utility cap"),
    *("total", "used", "violation term", "squared violation"),
    *BASIC_GOALS,
}
