"""The inner loop of simulated annealing (Kirkpatrick, Gelatt and Vecchi 1983), which numba compiles and caches.

A move is an ejection chain: a unit takes an option, a holder of that resource makes way, and so on. Its effect goes
through the cells that it touches. The loop is one function, as each further one adds to the time of the first run.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from allocdsl.engines.annealing.cells import AIM, INNER, OR_NONE, RANGE, RATIO, SQUARE, TABLE, Wiring
from allocdsl.engines.annealing.moves import CLOSES, DROPS, GAINS, HOPS, Choices
from allocdsl.engines.annealing.sketch import Sketch
from allocdsl.engines.jit import INCREMENT, MULTIPLIER, compiled
from allocdsl.ir import Floats, Ints

# The fields of a cell's row in `State.cells`. The first four are fed by `Wiring`'s slots.
NEW_A, NEW_B, A, B, VALUE, WEIGHT, LOWER, UPPER = range(8)
# The entries of `State.gauges`.
HEAT, SCORE, BEST_SCORE, BROKEN, UNSAVED, FOUND = range(6)

_ALL = 1 << 31  # the range of one draw
_RISE, _HEAVIEST, _LIGHTEST = 0.1, 1e7, 0.05  # of a weight


class State(NamedTuple):
    """All that a walk changes. Each unit's and each resource's taken options come first in its part of a list."""

    taken: Ints
    cells: Floats
    base_weight: Floats
    held: Ints  # the options, unit by unit
    held_at: Ints
    held_count: Ints
    guests: Ints  # the options, resource by resource
    guest_at: Ints
    guest_count: Ints
    best: Ints  # `taken`, as it was at the best score with no rule broken
    unsaved: Ints  # the options in which the two may differ
    is_unsaved: Ints
    touched: Ints  # scratch: cells
    is_touched: Ints
    fresh: Floats  # scratch: their values
    flips: Ints  # scratch: options
    gauges: Floats
    tries: Ints  # for each kind of move, how many were tried and how many were made
    seed: Ints
    where: Ints  # for the sketch: the resource of each unit, or -1


@compiled
def walk(
    choices: Choices,
    wiring: Wiring,
    sketch: Sketch,
    state: State,
    menu: Ints,
    moves: int,
    uphill: float,
    leeway: float,
    stop: bool,
) -> None:
    """Try that many moves, of kinds drawn from the `menu`. With `stop`, end as soon as no rule is broken.

    The heat is steered so that the part `uphill` of the moves that only worsen the aim is made. Weights are steered so
    that a rule is broken for at most the part `leeway` of the time; if that is negative, none may be broken.
    """
    unit, resource, unit_start, resource_start, slot, least, most, movable, friend_start, friends = choices
    feed_start, feed_slot, feed_value, meet_start, meet_other, meet_slot, meet_value, form, tables, period = wiring
    taken, cells, base_weight, best, unsaved = state.taken, state.cells, state.base_weight, state.best, state.unsaved
    held, held_at, held_count, is_unsaved = state.held, state.held_at, state.held_count, state.is_unsaved
    guests, guest_at, guest_count, flips = state.guests, state.guest_at, state.guest_count, state.flips
    touched, is_touched, fresh = state.touched, state.is_touched, state.fresh
    gauges, tries, seed, where = state.gauges, state.tries, state.seed, state.where
    worth, link_start, link_other, link_worth = sketch
    heat, score, broken, unsaved_count = gauges[HEAT], gauges[SCORE], int(gauges[BROKEN]), int(gauges[UNSAVED])
    random, option_count, resource_count, until, surplus, trials = seed[0], len(taken), len(guest_count), 1, 0.0, 0.0

    for _ in range(moves):
        until -= 1
        if until == 0:
            heat *= math.exp(max(-0.2, min(0.2, -surplus * min(0.004, 0.1 / (uphill * trials + 1e-9)))))
            until, surplus, trials = period, 0.0, 0.0
            for cell in range(len(base_weight)):
                base = base_weight[cell]
                if base > 0.0:
                    weight, missed = cells[cell, WEIGHT], 1.0 if cells[cell, VALUE] > 0.0 else 0.0
                    if form[cell, 0] & AIM:
                        weight += 0.02 * (base - weight) + _RISE * base * missed
                    else:
                        weight *= 1.0 + _RISE * (missed - leeway) if leeway > 0.0 else 1.0 + missed
                    cells[cell, WEIGHT] = max(base * _LIGHTEST, min(base * _HEAVIEST, weight))

        # Draw a chain, and flip its options as it grows.
        random = random * MULTIPLIER + INCREMENT
        kind = menu[(random >> 24) & 255]
        mover = np.int64(movable[((random >> 33) & (_ALL - 1)) * len(movable) >> 31])
        hops, count, home, leaving, sound = kind & HOPS, 0, np.int64(-1), np.int64(-1), False
        tries[kind, 0] += 1
        for hop in range(hops):
            first, last, target = np.int64(unit_start[mover]), np.int64(unit_start[mover + 1]), np.int64(-1)
            random = random * MULTIPLIER + INCREMENT
            draw, is_last = (random >> 33) & (_ALL - 1), hop == hops - 1
            if is_last and kind & DROPS:
                if held_count[mover] <= least[mover]:
                    break
            else:
                wanted = home if is_last and kind & CLOSES else np.int64(-1)
                known = np.int64(friend_start[mover + 1]) - np.int64(friend_start[mover])
                if wanted < 0 and known > 0 and (random >> 24) & 7:
                    friend = friends[np.int64(friend_start[mover]) + (draw * known >> 31)]
                    if held_count[friend] > 0:
                        nth = ((random >> 12) & 4095) * np.int64(held_count[friend]) >> 12
                        wanted = np.int64(resource[held[np.int64(unit_start[friend]) + nth]])
                if wanted < 0:
                    target = first + (draw * (last - first) >> 31)
                elif last - first == resource_count:
                    target = first + wanted
                else:
                    target, above = first, last - 1
                    while target < above:
                        middle = (target + above) >> 1
                        target, above = (middle + 1, above) if resource[middle] < wanted else (target, middle)
                    if resource[target] != wanted:
                        break
                if taken[target]:
                    break
            random = random * MULTIPLIER + INCREMENT
            draw, holds = (random >> 33) & (_ALL - 1), np.int64(held_count[mover])
            if hop == 0 and kind & GAINS:
                if holds >= most[mover]:
                    break
            elif hop == 0:
                if holds == 0:
                    break
                leaving = np.int64(held[first + (draw * holds >> 31)])
                if holds > 1 and target >= 0 and (random >> 24) & 15:
                    for at in range(first, first + holds):
                        if slot[held[at]] == slot[target]:
                            leaving = np.int64(held[at])
                home = np.int64(resource[leaving])
            if leaving >= 0:
                taken[leaving], flips[count] = 0, leaving
                count += 1
            if target >= 0:
                taken[target], flips[count] = 1, target
                count += 1
            if is_last:
                sound = True
            else:
                host = resource[target]
                if guest_count[host] == 0:
                    break
                random = random * MULTIPLIER + INCREMENT
                nth = ((random >> 33) & (_ALL - 1)) * np.int64(guest_count[host]) >> 31
                leaving = np.int64(guests[np.int64(resource_start[host]) + nth])
                mover = np.int64(unit[leaving])
                if not taken[leaving]:
                    break

        # Most moves lose more by the sketch than the heat allows. A few go on all the same, as they may mend a rule.
        random = random * MULTIPLIER + INCREMENT
        if sound and len(worth) > 0:
            loss = 0.0
            for nth in range(count):
                option = flips[nth]
                owner, host = unit[option], np.int32(resource[option])
                gain = worth[option]
                for at in range(link_start[owner], link_start[owner + np.uint32(1)]):
                    gain += link_worth[at] * (where[link_other[at]] == host)
                where[owner], loss = (host, loss - gain) if taken[option] else (np.int32(-1), loss + gain)
            for nth in range(count - 1, -1, -1):
                option = flips[nth]
                where[unit[option]] = -1 if taken[option] else np.int32(resource[option])
            if loss > 1e-9 * heat:
                passes = loss < 16.0 * heat and ((random >> 33) & (_ALL - 1)) < _ALL * math.exp(-loss / heat)
                surplus, trials = surplus + (1.0 if passes else 0.0) - uphill, trials + 1.0
                sound = passes or (broken > 0 and (random >> 24) & 15 == 0)

        # Undo the flips, last first, and feed each to the cells that read it.
        reached = 0
        for nth in range(count - 1, -1, -1):
            option = flips[nth]
            sign = 1.0 if taken[option] else -1.0
            taken[option] ^= 1
            if not sound:
                continue
            for at in range(feed_start[option], feed_start[option + 1]):
                fed = feed_slot[at] >> np.uint32(1)
                cells[fed, feed_slot[at] & np.uint32(1)] += sign * feed_value[at]
                touched[reached] = fed
                reached += 1 - is_touched[fed]
                is_touched[fed] = 1
            for at in range(meet_start[option], meet_start[option + 1]):
                if taken[meet_other[at]]:
                    fed = meet_slot[at] >> np.uint32(1)
                    cells[fed, meet_slot[at] & np.uint32(1)] += sign * meet_value[at]
                    touched[reached] = fed
                    reached += 1 - is_touched[fed]
                    is_touched[fed] = 1
        if not sound:
            continue

        # Inner cells feed others, so they have their turn first.
        loss, penalty, more_broken = 0.0, 0.0, 0
        for turn in range(0 if form[len(base_weight), 0] else 1, 2):
            for nth in range(reached):
                fed = touched[nth]
                flags = form[fed, 0]
                if (flags & INNER == 0) != (turn == 1):
                    continue
                value, other = cells[fed, NEW_A], cells[fed, NEW_B]
                if flags & RATIO and other < 0.5:
                    value = 0.0
                else:
                    if flags & RATIO:
                        value /= other
                    if flags & TABLE:
                        position = max(0.0, min(form[fed, 2] - 1.0, (value - cells[fed, LOWER]) * cells[fed, UPPER]))
                        entry, part = form[fed, 1] + int(position), position - int(position)
                        value = tables[entry] + part * (tables[entry + 1] - tables[entry])
                    elif flags & RANGE:
                        value = max(0.0, max(cells[fed, LOWER] - value, value - cells[fed, UPPER]))
                    if flags & OR_NONE:
                        value = min(value, abs(other)) if abs(other) > 1e-9 else 0.0
                    if flags & SQUARE:
                        value *= value
                fresh[nth], change = value, value - cells[fed, VALUE]
                if flags & INNER:
                    for at in range(feed_start[option_count + fed], feed_start[option_count + fed + 1]):
                        outer = feed_slot[at] >> np.uint32(1)
                        cells[outer, feed_slot[at] & np.uint32(1)] += change * feed_value[at]
                        touched[reached] = outer
                        reached += 1 - is_touched[outer]
                        is_touched[outer] = 1
                    continue
                if flags & AIM:
                    loss += change * cells[fed, WEIGHT]
                else:
                    penalty += change * cells[fed, WEIGHT]
                if flags & RANGE:
                    crossed = (1 if value > 0.0 else 0) - (1 if cells[fed, VALUE] > 0.0 else 0)
                    more_broken += crossed
                    if crossed > 0 and leeway < 0.0 and not flags & AIM:
                        penalty = math.inf

        cost = loss + penalty
        made = cost <= 1e-12 * heat
        if not made and cost < 25.0 * heat:
            made = ((random >> 33) & (_ALL - 1)) < _ALL * math.exp(-cost / heat)
        if loss > 1e-9 * heat and penalty == 0.0 and len(worth) == 0:
            surplus, trials = surplus + (1.0 if made else 0.0) - uphill, trials + 1.0
        for nth in range(reached):
            fed = touched[nth]
            is_touched[fed] = 0
            if made:
                cells[fed, A], cells[fed, B], cells[fed, VALUE] = cells[fed, NEW_A], cells[fed, NEW_B], fresh[nth]
            else:
                cells[fed, NEW_A], cells[fed, NEW_B] = cells[fed, A], cells[fed, B]
        if not made:
            continue

        tries[kind, 1] += 1
        for nth in range(count):
            option = flips[nth]
            taken[option] ^= 1
            owner, host, joins = unit[option], resource[option], np.int64(taken[option])
            edge = np.int64(unit_start[owner]) + np.int64(held_count[owner]) + joins - 1
            held[held_at[option]], held_at[held[edge]] = held[edge], held_at[option]
            held[edge], held_at[option] = option, edge
            edge = np.int64(resource_start[host]) + np.int64(guest_count[host]) + joins - 1
            guests[guest_at[option]], guest_at[guests[edge]] = guests[edge], guest_at[option]
            guests[edge], guest_at[option] = option, edge
            where[owner] = np.int32(host) if joins else -1
            held_count[owner] += 2 * joins - 1
            guest_count[host] += 2 * joins - 1
            unsaved[unsaved_count] = option
            unsaved_count += 1 - is_unsaved[option]
            is_unsaved[option] = 1
        score, broken = score - loss, broken + more_broken
        if broken == 0 and (stop or score > gauges[BEST_SCORE] + 1e-10 * (1.0 + abs(score))):
            for nth in range(unsaved_count):
                best[unsaved[nth]], is_unsaved[unsaved[nth]] = taken[unsaved[nth]], 0
            gauges[BEST_SCORE], gauges[FOUND], unsaved_count = score, 1.0, 0
            if stop:
                break
    gauges[HEAT], gauges[SCORE], gauges[BROKEN], gauges[UNSAVED], seed[0] = heat, score, broken, unsaved_count, random
