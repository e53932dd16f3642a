"""A quick search for a point of a program of zeros and ones, by swapping one variable out and another in."""

from __future__ import annotations

import numpy as np

from allocdsl.formulation import Program
from allocdsl.ir import Bools, Floats, mask_of
from allocdsl.ir.tolerances import TIE

_LEAVERS = 6  # the most promising to take out, each of which is tried against all that could come in
_TABU = 3  # swaps for which a moved variable stays put
_SPARE_STEPS = 300
_BREAKOUT = 0.5  # more weight for each broken row after a swap that did not help (Morris 1993)
_COOLING = 0.85  # by which each swap lessens the weight of what the variables are worth


class Swaps:
    """Tabu search on the squared distance from the rows' bounds, which a parabola gives exactly for rows that count."""

    def __init__(self, program: Program) -> None:
        from scipy import sparse

        rows = program.rows
        size = rows.row_sums(np.abs(rows.value)) / rows.by_row.sizes.clip(min=1)
        unit = np.where(rows.row_sums((np.abs(rows.value) > 3) | (rows.value % 1 != 0)) > 0, size, 1.0)
        self._lower, self._upper = program.row_lower / unit, program.row_upper / unit
        # The last variable is in no row, and on both sides at once, so that a swap may only add or only drop.
        self._dense = np.zeros((program.column_count + 1, len(rows)))
        self._dense[rows.column, rows.row] = rows.value / unit[rows.row]
        self._matrix = sparse.csr_array(self._dense)
        self._squares = None if np.all(self._matrix.data == 1) else self._matrix.power(2)

    def search(self, worth: Floats, count: int, random: np.random.Generator) -> Bools | None:
        """A point near the `count` variables that are worth most, or None if it finds none."""
        order, nobody = np.argsort(-worth), len(worth)
        chosen = mask_of(order[:count], nobody + 1)
        worth = np.append(worth - worth[order[min(count, nobody - 1)]], 0.0) / 2
        dense, lower, upper = self._dense, self._lower, self._upper
        total, steps, moved = dense[chosen].sum(axis=0), np.array([[-1.0], [0.0], [1.0]]), [nobody]
        weight, last = np.ones(len(total)), np.inf
        for _ in range(_SPARE_STEPS + int(np.abs(total - total.clip(lower, upper)).sum())):
            around = total + steps
            below, here, above = np.maximum(np.maximum(lower - around, around - upper), 0.0) ** 2
            if here.max(initial=0.0) <= TIE**2:
                return chosen[:-1]
            if here @ weight >= last:
                weight += _BREAKOUT * (here > 0)
            last = here @ weight
            slope, bend = weight * (above - below) / 2, weight * (above + below - 2 * here)
            rise = self._matrix @ slope - worth
            curve = (self._matrix if self._squares is None else self._squares) @ (bend / 2)
            barred = moved[-2 * min(_TABU, nobody // 8 + 1) :]
            movable = chosen.copy()
            movable[barred], movable[nobody] = False, False
            inside = np.flatnonzero(movable)
            leavers = np.append(inside[np.argsort(random.random(len(inside)) - rise[inside])[:_LEAVERS]], nobody)
            joining = np.where(chosen, np.inf, curve + rise)
            joining[barred], joining[nobody] = np.inf, 0.0
            cost = self._matrix @ (dense[leavers] * -bend).T
            cost += (curve - rise)[leavers]
            cost += joining[:, None]
            cost[nobody, -1] = np.inf
            joiner, at = divmod(int(cost.argmin()), len(leavers))
            if cost[joiner, at] == np.inf:
                break
            chosen[joiner], chosen[leavers[at]], chosen[nobody] = True, False, False
            total = total + dense[joiner] - dense[leavers[at]]
            moved += [joiner, int(leavers[at])]
            worth *= _COOLING
        return None
