"""Mixed-integer programs for any mix of rules and goals. `lexicographic.solve` is the way in."""

from allocdsl.ir import BASIC_GOALS, Feature

# Totals of terms, spreads and means of varying counts. Methods that build on this engine may know none of them.
TOTALS: frozenset[Feature] = frozenset(
    {"total", "used", "violation term", "squared violation", "free mean", "spread", "links"}
)
HONOURS: frozenset[Feature] = TOTALS | frozenset(
    {
        *("side quota", "weighted quota", "percent quota", "or none", "soft quota"),
        *("listed counts", "stable pin"),
        *("threshold", "signature", "together", "proportional", "share cap"),
        *("no_worse", "joint", "blocking"),
        *("satisfactory", "stable", "pareto_optimal", "envy_free", "ef1", "efx", "ef11", "near_envy_free"),
        *BASIC_GOALS,
        *("utility cap", "seat limit", "slack", "poor", "fractions", "transfers"),
    }
)
