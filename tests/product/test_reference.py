"""The reference models give their known answers, unchanged."""

import pytest

import allocdsl


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("wpi-total", [1087.5]),
        ("aamas-reviews", [3940]),
        ("glasgow-greedy", [51, [35, 10, 2, 3, 1]]),
        ("estate", [[35, 45, 45]]),
    ],
)
def test_value(shared, name, values):
    result = allocdsl.load(shared / "models" / f"{name}.alloc").solve()
    assert (result.status, [goal.value for goal in result.goals]) == ("optimal", values)


def test_glasgow_with_the_generous_profile(shared):
    text = (
        (shared / "models" / "glasgow-greedy.alloc").read_text().replace("maximize top_ranks", "minimize bottom_ranks")
    )
    assert allocdsl.compile(text, folder=shared / "models").solve().goals[1].value == [30, 17, 4, 0, 0]
