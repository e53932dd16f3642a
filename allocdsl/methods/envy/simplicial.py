"""The variable-dimension algorithm of van der Laan and Talman, on a lattice of step counts."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TypeAlias

Point: TypeAlias = tuple[int, ...]


class Simplex:
    """A point and an order of directions; each vertex is the one before it plus a step in the next direction.

    Give `advance` the label of each point that it asks for. It starts at the origin and ends with every label present.
    """

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self.points: list[Point] = [(0,) * dimension]
        self.directions: list[int] = []
        self.labels: list[int] = [-1]
        self.newest = 0
        self.complete = False

    def __iter__(self) -> Iterator[Point]:
        """The points that need a label, one after each `advance`."""
        while not self.complete:
            yield self.points[self.newest]

    def advance(self, label: int) -> None:
        if label in self.directions:
            older = next(at for at, each in enumerate(self.labels) if each == label and at != self.newest)
            self.labels[self.newest] = label
            self._pivot(older)
            return
        self.labels[self.newest] = label
        if len(self.points) == self.dimension:
            self.complete = True
        else:
            self.directions.append(label)
            self._insert(len(self.points), _step(self.points[-1], label, 1))

    def _pivot(self, out: int) -> None:
        points, directions = self.points, self.directions
        while out == len(directions) and points[0][directions[-1]] == 0:  # the next step would leave the lattice
            self._remove(out)
            out = self.labels.index(directions.pop())
        if out == 0:
            directions.append(directions.pop(0))
            at, point = len(directions), _step(points[-1], directions[-1], 1)
        elif out == len(directions):
            directions.insert(0, directions.pop())
            at, point = 0, _step(points[0], directions[0], -1)
        else:
            directions[out - 1], directions[out] = directions[out], directions[out - 1]
            at, point = out, _step(points[out - 1], directions[out - 1], 1)
        self._remove(out)
        self._insert(at, point)

    def _remove(self, at: int) -> None:
        del self.points[at], self.labels[at]

    def _insert(self, at: int, point: Point) -> None:
        self.points.insert(at, point)
        self.labels.insert(at, -1)
        self.newest = at


def _step(point: Point, direction: int, count: int) -> Point:
    return (*point[:direction], point[direction] + count, *point[direction + 1 :])
