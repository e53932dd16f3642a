"""Binding the data statements of a model, and showing the outcome as plain values."""

from pathlib import Path

import numpy as np
import pytest

from allocdsl.compiler.data import bind, with_tried_hints
from allocdsl.compiler.data.bound import Inputs
from allocdsl.errors import AllocError
from allocdsl.syntax import parse
from allocdsl.tables import Loader


class Bound:
    def __init__(self, text, folder=".", params=None, seed=0, files="any", **data):
        self.notes, self.loader = [], Loader(Path(folder), data, files)
        self.statements = parse(text, "m.alloc")

        def build(statements, loader):
            return bind(statements, Inputs(loader, params or {}, self.notes), seed)

        self.data = with_tried_hints(build, self.statements, self.loader)

    @property
    def said(self):
        return "\n".join(note.render("note") for note in self.notes)

    def names(self, noun):
        side = getattr(self.data, noun).side
        return [side.names[at] for at in side.input_order]

    @property
    def pairs(self):
        agents, resources = self.data.agents.side.names, self.data.resources.side.names
        return [(agents[a], resources[r]) for a, r in zip(self.data.pair_agent, self.data.pair_resource, strict=True)]

    def listed(self, what):
        return dict(zip(self.pairs, getattr(self.data, what).values.tolist(), strict=True))

    def column(self, name, of="agents"):
        """By item: the value as the column's own kind, or None where blank."""
        if of == "pairs":
            return cells(self.data.pair_columns[name], self.pairs)
        roster = getattr(self.data, of)
        return cells(roster.columns[name], roster.side.names)


def cells(attribute, items):
    if attribute.kind() == "text":
        codes, texts = attribute.texts()
        values = [texts[code] if code >= 0 else None for code in codes]
    else:
        values = [None if np.isnan(value) else value for value in attribute.read(attribute.kind()).tolist()]
    return dict(zip(items, values, strict=True))


def from_file(folder, content, statement="agents", options="", name="t.csv", before=""):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    other = {"agents": "resources r\n", "resources": "agents a\n"}.get(statement, "")
    return Bound(f'{before}{other}{statement} from "{name}" {options}\n', folder)


def refusal(action, *args, **kwargs):
    with pytest.raises(AllocError) as caught:
        action(*args, **kwargs)
    return str(caught.value)
