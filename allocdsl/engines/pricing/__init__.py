"""The engine for a flow plus side rules, at any size: Lagrangian prices, a small exact core, and local search.

options, rules, master     Problem -> a program in which each unit of agents chooses among its options
interior_point, lagrangian its LP, solved by block elimination; the prices, and the bound that they prove
diving, switches           a whole point near the LP's optimum; which sets to open under `or none`
walking, walk, chains      annealing at the LP's prices, compiled by numba; also over whole bundles (bundles)
large_neighbourhood        small MILPs around what the point loses against the bound (neighbourhoods)
knapsacks, volume, core    tight knapsacks; one MILP over all that could still matter
primal                     these in turn, from an LP's solution
terms, windows             totals such as `used`; spreads, and means whose counts vary
search, goals              one objective after another; worst_off and welfare for the fair goals
lexicographic              the way in
"""

from allocdsl.ir import Feature

HONOURS: frozenset[Feature] = frozenset(
    {
        *("side quota", "weighted quota", "percent quota", "or none", "listed counts", "soft quota"),
        *("threshold", "signature", "together", "share cap"),
        *("sum goal", "mean goal", "min goal", "max goal", "profile", "violation", "changes", "second goal"),
        *("min", "max", "leximin", "leximax", "nash", "ces", "welfare", "spread"),
        *("total", "used", "violation term", "squared violation", "free mean"),
    }
)
