"""A model as given: its statements, tables and params. It compiles for any seed without reading anything again."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any

from allocdsl.compiler import Compiled, compile_tree
from allocdsl.compiler.data import with_tried_hints
from allocdsl.compiler.data.mentions import walk
from allocdsl.errors import ConfigError, Diagnostic, did_you_mean
from allocdsl.ir import ValueFunction
from allocdsl.runtime.log import timed
from allocdsl.syntax import parse, tree
from allocdsl.tables import Loader


@dataclass(frozen=True, eq=False)
class ModelSource:
    """A model's text, statements, tables and params. It can be pickled, unless its value function cannot."""

    text: str
    file: str  # for messages
    statements: tuple[tree.Statement, ...]
    loader: Loader
    params: Mapping[str, Any] = field(default_factory=dict)  # those that the caller set
    value_function: ValueFunction | None = None
    own_files: tuple[str, ...] = ()  # the model and its settings; text, for workers on another operating system
    notes: tuple[Diagnostic, ...] = ()  # on how the text was decoded

    @classmethod
    @timed("parsing")
    def read(cls, text: str, file: str, folder: Path, data: Mapping[str, Any], files: str, **rest: Any) -> ModelSource:
        statements = parse(text, file)
        tables = [node.text for node in walk(statements) if isinstance(node, tree.Source) and node.kind == "table"]
        for name in data.keys() - tables:
            hint = did_you_mean(str(name), tables, f"read it in the model with: from {name}")
            raise ConfigError(f'the model reads no table called "{name}"', hint=hint)
        return cls(text, file, statements, Loader(folder, data, files), **rest)

    @timed("reading tables and compiling")
    def compile(self, seed: int) -> Compiled:
        build = partial(compile_tree, params=self.params, seed=seed, value_function=self.value_function)
        compiled = with_tried_hints(build, self.statements, self.loader)
        return replace(compiled, notes=self.notes + compiled.notes)

    def hashes(self) -> dict[str, Any]:
        """SHA-256 of the model, whatever its line ends, and of each table."""
        text = self.text.replace("\r\n", "\n").encode("utf-8", "surrogatepass")
        return {"model": sha256(text).hexdigest(), "data": self.loader.hashes()}

    @property
    def input_files(self) -> list[Path]:
        """The files that no output may overwrite."""
        return [Path(each) for each in (*self.own_files, *self.loader.paths)]
