"""Small random models, as text, of every family."""

import numpy as np
from hypothesis import strategies as st

AGENTS, RESOURCES = ["ann", "bob", "cy", "dee"], ["north", "east", "west"]
SIDE_RULES = [
    "quota each resource takes at least 1",
    "quota north takes at least 2",
    "quota each resource takes at most 1 from pals",
    "quota coast takes at most 1",
    "quota pals gets at least 2 from coast",
    "quota each resource takes at least 50% from pals",
    "quota each resource takes 2 to 3 or none",
    "quota each resource takes at most 4 weighted by utility",
    "quota north takes exactly 1.5",
    "require together for pals",
    "require sum(utility) >= 11",
    "require sum(utility) for each agent >= 2",
    "require mean(utility) for each resource >= 2.5",
    "require max(rank) <= 1",
    "require count(rank == 1) >= 3",
    "require signature 2, 1",
]
GOALS = [
    "",
    "maximize sum(utility)",
    "maximize count\nminimize sum(rank)",
    "maximize top_ranks",
    "maximize count\nminimize bottom_ranks",
    "maximize leximin over each agent",
    "maximize min over each agent",
    "maximize nash over each agent",
]


@st.composite
def models(draw, most_side_rules=2, families=("places", "places", "courses", "stable", "reserves", "goods")):
    family = draw(st.sampled_from(families))
    agents = AGENTS[: draw(st.integers(2, 3 if family in ("goods", "courses") else 4))]
    cell = st.sampled_from(["1", "2", "3", "4", "0"] + [""] * (0 if family == "goods" else 2))
    rows = [", ".join([agent, "1" if agent == "ann" else draw(cell), draw(cell), draw(cell)]) for agent in agents]
    seats = [f"{name}, {draw(st.sampled_from([1, 1, 2, 2, 0]))}" for name in RESOURCES]
    lines = [
        "agents " + ", ".join(agents),
        "resources {", "name, seats", *seats, "}",
        "utility matrix {", "agent, " + ", ".join(RESOURCES), *rows, "}",
        "preferences by utility desc" + ", lottery" * (family == "stable"),
        "group pals = agents ann, bob",
        "group coast = resources north, east",
    ]  # fmt: skip
    capacity = "quota each resource takes at most resource.seats"
    if family == "goods":
        axioms = ["envy_free", "ef1", "efx", "pareto_optimal", "proportional over each agent"]
        lines += ["quota each resource takes exactly 1"]
        lines += ["require " + axiom for axiom in draw(st.lists(st.sampled_from(axioms), max_size=2, unique=True))]
    elif family in ("stable", "reserves"):
        lines += ["priorities by " + draw(st.sampled_from(["utility asc", "utility desc", "lottery each"]))]
        lines += ["quota each agent gets at most 1", capacity]
        lines += ["require stable" if family == "stable" else "require satisfactory"]
    else:
        demand = ["exactly 1", "at most 1"] if family == "places" else ["1 to 2", "at most 2", "exactly 2"]
        lines += ["quota each agent gets " + draw(st.sampled_from(demand)), capacity]
    extra = [rule for rule in SIDE_RULES if family in ("places", "courses") or rule.startswith("require")]
    lines += draw(st.lists(st.sampled_from(extra), max_size=most_side_rules, unique=True))
    return "\n".join([*lines, draw(st.sampled_from(GOALS))])


def undefined(problem):
    """Whether it has `require satisfactory` although some agent may get two units."""
    most = np.minimum(problem.member_bounds("agent")[1], problem.agent_pairs.sizes)
    return problem.axiom("satisfactory") is not None and bool(np.any(most >= 2))
