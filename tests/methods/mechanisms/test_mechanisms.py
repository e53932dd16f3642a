"""The five mechanisms by name, against their textbook definitions and enumeration."""

import random
from fractions import Fraction
from itertools import permutations, product

import pytest

import allocdsl
from tests.support.admissions import matching_of

WHOLE = ["top-trading-cycles", "immediate-acceptance", "serial-dictatorship", "efficiency-adjusted"]


class Market:
    def __init__(self, rng, agents=5, resources=3):
        self.seats = {f"r{at}": rng.choice([1, 1, 1, 2]) for at in range(resources)}
        places = list(self.seats)
        self.lists = {f"a{at}": rng.sample(places, rng.choice([resources, resources, 2])) for at in range(agents)}
        self.order = {place: rng.sample(list(self.lists), agents) for place in places}

    def model(self, *more, lists=None):
        def block(lists):
            return "{\n" + "".join(f"{name}: {' > '.join(items)}\n" for name, items in lists.items()) + "}"

        lines = [f"preferences {block(lists or self.lists)}", f"priorities {block(self.order)}"]
        lines += [f"quota {place} takes at most {seats}" for place, seats in self.seats.items()]
        return allocdsl.compile("\n".join([*lines, "quota each agent gets at most 1", *more]))

    def rank(self, agent, place):
        return [*self.lists[agent], None].index(place)

    def is_efficient(self, matching):
        options = ([*self.lists[agent], None][: self.rank(agent, has) + 1] for agent, has in matching.items())
        fitting = (each for each in product(*options) if all(each.count(r) <= n for r, n in self.seats.items()))
        return list(fitting) == [tuple(matching.values())]

    def deferred(self, lists):
        """The matching, and for each step the (agent, resource) pairs of interrupters who are turned down in it."""
        left, held, steps = {a: list(each) for a, each in lists.items()}, {r: [] for r in self.seats}, []
        caused = set()
        while free := [a for a in left if left[a] and a not in held[left[a][0]]]:
            steps.append([])
            for agent in free:
                held[left[agent][0]].append(agent)
            for place, seats in self.seats.items():
                pool = sorted(held[place], key=self.order[place].index)
                held[place] = pool[:seats]
                for agent in pool[seats:]:
                    steps[-1] += [(agent, place)] if (agent, place) in caused else []
                    left[agent].pop(0)
                    caused |= {(other, place) for other in held[place]}
        return {agent: next(iter(rest), None) for agent, rest in left.items()}, steps

    def kesten(self):
        lists = self.lists
        while True:
            matching, steps = self.deferred(lists)
            if not (last := next(filter(None, reversed(steps)), None)):
                return matching
            lists = {
                agent: [place for place in places if (agent, place) not in last] for agent, places in lists.items()
            }

    def trading(self):
        seats, left, matching = dict(self.seats), set(self.lists), dict.fromkeys(self.lists)
        while best := {a: r for a in left if (r := next((r for r in self.lists[a] if seats[r]), None))}:
            points = {a: next(o for o in self.order[r] if o in best and r in self.lists[o]) for a, r in best.items()}
            agent = next(iter(best))
            for _ in best:
                agent = points[agent]
            while agent in left:
                matching[agent] = best[agent]
                seats[best[agent]] -= 1
                left.remove(agent)
                agent = points[agent]
        return matching

    def immediate(self):
        seats, matching = dict(self.seats), dict.fromkeys(self.lists)
        for turn, place in product(range(len(seats)), self.seats):
            for agent in self.order[place]:
                if not matching[agent] and self.lists[agent][turn : turn + 1] == [place] and seats[place]:
                    matching[agent], seats[place] = place, seats[place] - 1
        return matching

    def eating(self):
        left, now, shares = dict(self.seats), Fraction(0), {agent: {} for agent in self.lists}
        while now < 1 and (best := {a: r for a in shares if (r := next((r for r in self.lists[a] if left[r]), None))}):
            step = min(1 - now, *(Fraction(left[r]) / list(best.values()).count(r) for r in best.values()))
            for agent, place in best.items():
                shares[agent][place] = shares[agent].get(place, 0) + step
                left[place] -= step
            now += step
        return shares


def test_each_follows_its_definition_and_wastes_nothing(count=40):
    rng, improved = random.Random(1), 0
    for _ in range(count):
        market = Market(rng, rng.randint(3, 6), rng.randint(3, 4))
        model = market.model()
        found = {method: matching_of(model.solve(method=method)) for method in WHOLE}
        assert found["top-trading-cycles"] == market.trading()
        assert found["immediate-acceptance"] == market.immediate()
        assert found["efficiency-adjusted"] == market.kesten()
        assert all(map(market.is_efficient, found.values()))
        improved += found["efficiency-adjusted"] != market.deferred(market.lists)[0]
        shares = model.solve(method="probabilistic-serial").shares
        assert shares == {agent: pytest.approx(hers) for agent, hers in market.eating().items()}
    assert improved >= 3


@pytest.mark.parametrize("method", ["top-trading-cycles", "serial-dictatorship"])
def test_nobody_gains_by_reordering_her_list(method):
    rng = random.Random(2)
    for market in (Market(rng, 4) for _ in range(4)):
        honest = matching_of(market.model().solve(method=method))
        for agent in (agent for agent in honest if market.rank(agent, honest[agent])):
            for lie in permutations(market.lists[agent]):
                lied = matching_of(market.model(lists=market.lists | {agent: lie}).solve(method=method))
                assert market.rank(agent, lied[agent]) >= market.rank(agent, honest[agent])


def test_trading_starts_from_the_holdings():
    rng = random.Random(3)
    for market in (Market(rng) for _ in range(15)):
        holders = {places[-1]: agent for agent, places in market.lists.items()}
        rows = "".join(f"{agent}, {place}\n" for place, agent in holders.items())
        model = market.model("holdings {\nagent, resource\n" + rows + "}", "require no_worse", "require pareto_optimal")
        assert model.solve(method="top-trading-cycles").status == "feasible"


RIVALS = """
preferences {
  ann: north > south
  bob: north > south
  cy:  south
}
agents {
  name, score
  ann, 3
  bob, 2
  cy, 1
}
priorities by score desc
quota each agent gets at most 1
quota each resource takes at most 1
require stable
"""


def test_the_audit_says_what_a_mechanism_breaks():
    result = allocdsl.compile(RIVALS).solve(method="immediate-acceptance")
    (broken,) = (check for check in result.checks if not check.holds)
    assert result.status == "violated" and "south, which ranks bob above cy" in broken.detail
    assert matching_of(allocdsl.compile(RIVALS).solve(method="serial-dictatorship"))["bob"] == "south"


def test_a_sweep_compares_them(tmp_path):
    (path := tmp_path / "m.alloc").write_text(RIVALS + "reserve 1 at south for agents where score < 2")
    methods = ["deferred-acceptance", *WHOLE, "probabilistic-serial"]
    swept = allocdsl.load(path).sweep(methods=methods)
    assert [row.status for row in swept.rows] == ["optimal", "violated", "feasible", "violated", "violated", "violated"]


def test_agents_who_get_several_are_refused():
    with pytest.raises(allocdsl.MethodError, match="may get several"):
        allocdsl.compile(RIVALS.replace("gets at most 1", "gets at most 2")).solve(method="top-trading-cycles")


@pytest.mark.parametrize(("allowance", "status"), [("", "violated"), ("allow fractions", "feasible")])
def test_solve_and_verify_agree_on_chances(allowance, status):
    model = allocdsl.compile(RIVALS.replace("require stable", allowance))
    result = model.solve(method="probabilistic-serial")
    assert result.shares["ann"]["north"] == 0.5
    assert result.status == model.verify(result).status == status
    assert all(check.holds or check.rule == "whole assignments" for check in model.verify(result).checks)


def test_the_reserve_rule_simultaneous_needs_no_allowance():
    text = "priorities { unit: a = b }\nquota unit takes at most 1\nquota each agent gets at most 1\n"
    assert allocdsl.compile(text + "require satisfactory").solve(method="simultaneous").status == "feasible"
