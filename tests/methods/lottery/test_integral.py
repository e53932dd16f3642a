"""`allow lottery`: the best lottery, against linear programs over all whole allocations."""

import random
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

import allocdsl
from allocdsl.audit import totals
from allocdsl.errors import MethodError, ModelError
from allocdsl.ir import FairGoal
from allocdsl.methods.lottery.integral import herding, regions
from allocdsl.runtime.run import OutOfTime
from tests.support import lotteries
from tests.support.small import fewer, seeds

ASSEMBLY = Path(__file__).parents[3] / "examples" / "assembly" / "assembly.alloc"
CROSSING = lotteries.CROSSING
LEXIMIN = "\nallow lottery\nmaximize leximin of count over each agent"


def chances(result):
    return {agent: sum(shares.values()) for agent, shares in result.shares.items()}


def compare_with_all_lotteries(seed):
    result = allocdsl.compile(lotteries.model(seed), seed=seed % 5).solve()
    problem, every = result.problem, lotteries.AllLotteries(result.problem)
    assert result.status == ("optimal" if every.exist() else "infeasible")
    if not result.holds:
        return
    for goal, reached in zip(problem.goals, result.goals, strict=True):
        sign, rows = 1 if goal.maximize else -1, every.totals(goal.measure)
        combine, weight = (goal.combine, goal.weight) if isinstance(goal, FairGoal) else ("min", np.ones(1))
        if combine == "nash":  # no lottery gains along the gradient, or makes another total positive
            ours = totals(problem, goal.measure, result.allocation)
            assert all(every.max_min([row]) < 1e-7 for row in rows[ours == 0])
            slope = weight[ours > 0] / ours[ours > 0] @ rows[ours > 0]
            assert every.max_min([slope]) <= weight[ours > 0].sum() * (1 + 1e-3)
        elif combine == "leximin":
            assert reached.value == pytest.approx(every.leximin(rows / weight[:, None]), abs=1e-6)
        else:
            rows = sign * rows / weight[:, None]
            best = every.max_min(rows)
            assert sign * reached.value == pytest.approx(best, abs=1e-6)
            every.hold(rows, best)
    drawn = result.draw(seed)
    assert any(np.array_equal(drawn.allocation.share, each.share) for each in every.allocations)


@given(seeds)
def test_the_lottery_is_the_best_of_all(seed):
    compare_with_all_lotteries(seed)


@pytest.mark.parametrize("seed", range(25))
def test_so_it_is_when_herding_goes_first(seed, monkeypatch):
    monkeypatch.setattr("allocdsl.methods.lottery.integral.method._FEW_TYPES", 0)
    compare_with_all_lotteries(seed)


def test_chances_that_only_shares_have_are_not_promised():
    result = allocdsl.compile(CROSSING.format("at least") + LEXIMIN).solve()
    assert result.status == "optimal"
    assert chances(result) == pytest.approx({"ann": 1, "bob": 1 / 3, "cy": 1 / 3, "dee": 1 / 3})


def test_with_no_whole_allocation_it_is_infeasible_and_each_repair_gives_a_lottery():
    result = allocdsl.compile(CROSSING.format("exactly") + LEXIMIN).solve()
    assert result.status == "infeasible" and result.conflict.minimal and len(result.conflict.rules) == 4
    assert result.conflict.repairs and not any("fractions" in each.text for each in result.conflict.repairs)


def test_a_cap_that_only_shares_can_keep_is_in_the_conflict():
    result = allocdsl.compile(CROSSING.format("at least") + "require share <= 0.9" + LEXIMIN).solve()
    assert result.status == "infeasible" and result.conflict.repairs
    assert "require share <= 0.9" in [rule.text for rule in result.conflict.rules]


@pytest.mark.parametrize("goal", ["", "maximize count", "maximize min of count over each agent"])
@pytest.mark.parametrize("rule", ["quota r takes at most 1 from each home", "require together for each home"])
def test_equal_agents_and_equal_households_have_equal_chances(rule, goal):
    people = "\n".join(f"{name}{at}, {name}, {at}" for name in "abc" for at in (1, 2))
    text = f"agents {{\nname, home, age\n{people}\ns, s, 1\nt, t, 1\n}}\nresources r\ngroups home = agents by home\n"
    text += f"group old = agents where age == 2\nquota r takes exactly 3\nquota r takes at least 1 from old\n{rule}\n"
    got = chances(allocdsl.compile(f"{text}allow lottery\n{goal}").solve())
    assert got["a1"] == got["b1"] == got["c1"] and got["a2"] == got["b2"] == got["c2"] and got["s"] == got["t"]


def test_nesting_quotas_need_no_list_and_are_rounded_inward():
    text = "agents a, b, c, d\nresources r\nquota r takes at most 2.5\nallow lottery\nmaximize count"
    model = allocdsl.compile(text)
    result = model.solve()
    assert set(chances(result).values()) == {0.5} and not result.certificate
    assert len(result.draw(1).triples()) == 2 and model.verify(result.draw(1)).holds
    assert not model.verify({name: {"r": 0.6} for name in "abcd"}).holds


def test_an_axiom_holds_in_every_outcome():
    text = "agents a, b\nresources w, x, y, z\nutility = 1\nquota each resource takes exactly 1\nrequire ef1\n"
    result = allocdsl.compile(text + "allow lottery\nmaximize leximin over each agent").solve()
    assert result.status == "optimal"
    assert all([len(own) for own in result.draw(seed).assignment.values()] == [2, 2] for seed in range(5))


def test_soft_quotas_profiles_and_changes_read_the_chances(tmp_path):
    (tmp_path / "earlier.csv").write_text("agent,resource\nbob,jury\n")
    text = CROSSING.format("at least") + "preferences by 1\ngroup one = agents bob\nallow lottery\n"
    text += "soft quota few: jury takes at most 0.25 from one\nminimize violation of few\nmaximize top_ranks\n"
    result = allocdsl.compile(text + 'minimize changes from "earlier.csv"', folder=tmp_path).solve()
    assert result.status == "optimal" and chances(result)["bob"] == pytest.approx(0.25)
    assert any("judged by the chances" in note for note in result.notes)


def pool(count, rule=""):
    pick = random.Random(count)
    rows = [f"v{at}, {', '.join(str(pick.choice([0, 0, 1, 2])) for _ in 'abcd')}, {at // 2}" for at in range(count)]
    lines = ["agents {", "name, a, b, c, d, home", *rows, "}", "resources r", "groups home = agents by home"]
    lines += [f"groups {name} = agents by {name}\nquota r takes 3 to 5 from each {name}" for name in "abcd"]
    return allocdsl.compile("\n".join([*lines, "quota r takes exactly 12", rule]) + LEXIMIN)


@pytest.mark.parametrize("rule", ["", "quota r takes at most 1 from each home"])
def test_herding_needs_no_column_generation_in_a_large_pool(rule, monkeypatch):
    monkeypatch.delattr(regions.Hull, "_program")
    assert pool(100, rule).solve().status == "optimal"


def test_herding_and_column_generation_agree(monkeypatch):
    herded = pool(30).solve()
    monkeypatch.setattr(herding, "MOST_TYPES", 0)
    assert pool(30).solve().goals[0].value == pytest.approx(herded.goals[0].value, abs=1e-7)


def test_out_of_time_there_is_a_lottery_beside_a_bound(monkeypatch):
    best = pool(100).solve().goals[0].value[0]

    def stop(_):
        raise OutOfTime

    monkeypatch.setattr(herding.Herd, "_fit", stop)
    result = pool(100).solve()
    assert result.status == "feasible" and result.draw(3).holds
    assert 0 < result.goals[0].value[0] < best == pytest.approx(result.goals[0].bound[0])


def test_the_template_draws_a_panel_in_its_own_words():
    drawn = allocdsl.load(ASSEMBLY).draw()
    assert drawn.holds and len(drawn.triples()) == 12
    assert "volunteers whom" in str(drawn) and "agent" not in str(drawn).replace("each agent", "")


def test_what_has_no_meaning_is_refused():
    text = CROSSING.format("at least") + "utility = 1\nallow lottery\n"
    with pytest.raises(ModelError, match="on average"):
        allocdsl.compile(text + "allow fractions")
    with pytest.raises(MethodError, match="not made of sums"):
        allocdsl.compile(text + "minimize max(utility)").solve()
    with pytest.raises(MethodError, match="cannot honour `allow lottery`"):
        allocdsl.compile(text).solve(method="exact")
    with pytest.raises(MethodError, match=r"model\. lottery: it cannot honour `minimize spread"):
        allocdsl.compile(text + "minimize spread of count over each agent").solve()
    with pytest.raises(MethodError, match="cannot export `allow lottery`"):
        allocdsl.compile(text).export("lp")


@fewer
@given(seeds)
def test_fractions_warn_wherever_a_draw_is_refused(seed):
    text = lotteries.model(seed).replace("require max(agent.size) >= 2", "").replace("allow lottery", "allow fractions")
    model = allocdsl.compile(text[: text.index("allow fractions")] + LEXIMIN.replace("lottery", "fractions"))
    if not any("allow lottery" in each.hint for each in model.warnings):
        model.draw()


def test_fractions_warn_only_where_quotas_cross():
    def warned(text):
        return any("allow lottery" in each.hint for each in allocdsl.compile(text + "allow fractions").warnings)

    crossing = CROSSING.format("at least")
    assert warned(crossing) and not warned(crossing.replace("quota jury takes at least 1 from north\n", ""))
