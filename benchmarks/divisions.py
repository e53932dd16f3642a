"""Made-up divisions of goods and chores under category caps, in nine families of utilities."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Shape = tuple[int, int]
Random = np.random.Generator


def _common(random: Random, shape: Shape) -> np.ndarray:
    return np.tile(random.integers(-100, 101, shape[1]), (shape[0], 1))


def _few_large(random: Random, shape: Shape) -> np.ndarray:
    utility = random.integers(-10, 11, shape)
    large = random.choice(shape[1], min(3, shape[1]), replace=False)
    utility[:, large] = random.integers(5_000, 10_001, (shape[0], len(large))) * random.choice([-1, 1], len(large))
    return utility


FAMILIES: dict[str, Callable[[Random, Shape], np.ndarray]] = {
    "mixed signs": lambda random, shape: random.integers(-100, 101, shape),
    "goods": lambda random, shape: random.integers(0, 101, shape),
    "chores": lambda random, shape: -random.integers(0, 101, shape),
    "identical": _common,
    "nearly identical": lambda random, shape: _common(random, shape) + random.integers(-1, 2, shape),
    "proportional": lambda random, shape: _common(random, shape) * random.integers(1, 10, (shape[0], 1)),
    "-1, 0, 1": lambda random, shape: random.integers(-1, 2, shape),
    "goods for some": lambda random, shape: random.integers(1, 101, shape) * (-1) ** np.arange(shape[0])[:, None],
    "a few very large": _few_large,
}


@dataclass(frozen=True)
class Division:
    utility: np.ndarray  # a row per agent
    category: np.ndarray  # per item
    cap: np.ndarray  # per category

    def text(self, rules: str) -> str:
        """A complete model, whose agents are a0, a1, ... and whose items are i0, i1, ..."""
        items = [f"i{item}" for item in range(len(self.category))]
        return "\n".join(
            [
                "resources {\nname, kind",
                *(f"{item}, k{category}" for item, category in zip(items, self.category, strict=True)),
                "}\ngroups kind = resources by kind {\nname, cap",
                *(f"k{category}, {self.cap[category]}" for category in np.unique(self.category)),
                "}\nutility matrix {\nagent, " + ", ".join(items),
                *(f"a{agent}, " + ", ".join(map(str, row)) for agent, row in enumerate(self.utility.tolist())),
                "}\nquota each resource takes exactly 1",
                "quota each agent gets at most kind.cap from each kind",
                rules,
            ]
        )


def division(family: str, agents: int, items: int, seed: int = 0) -> Division:
    """1 to 10 categories. With an even seed each cap is as tight as it can be; with an odd one it is up to 3 more."""
    random = np.random.default_rng([seed, agents, items, list(FAMILIES).index(family)])
    categories = int(random.integers(1, 11))
    category = random.integers(categories, size=items)
    cap = -(-np.bincount(category, minlength=categories) // agents) + seed % 2 * random.integers(0, 4, categories)
    return Division(FAMILIES[family](random, (agents, items)), category, cap)
