"""Long columns of text, held by polars. Importing this module imports polars."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from allocdsl.ir import Floats, Ints
from allocdsl.tables.column import Column, recode
from allocdsl.tables.text import SPACES, fold_text


class SeriesColumn(Column):
    def __init__(self, series: pl.Series) -> None:
        self.series = series

    def __len__(self) -> int:
        return len(self.series)

    def text(self, row: int) -> str:
        return (self.series[row] or "").strip(SPACES)

    def without(self, words: frozenset[str]) -> Column:
        plain = self.series.str.contains(r"^[1-9][0-9]*$|^-?[0-9]+\.0*[1-9][0-9]*$")  # these fold to themselves
        odd = self.series.filter(~plain).unique().to_list()
        blank = self.series.is_in([*words, *(cell for cell in odd if fold_text(cell) in words)])
        return SeriesColumn(self.series.set(blank, None)) if blank.any() else self

    def _code(self) -> tuple[Ints, list[str]]:
        distinct = self.series.unique(maintain_order=True).drop_nulls()
        codes = self.series.cast(pl.Enum(distinct)).to_physical().cast(pl.Int32).fill_null(-1).to_numpy()
        stripped = distinct.str.strip_chars(SPACES)
        if ((stripped == distinct) & (stripped != "")).all():
            return codes, distinct.to_list()
        return recode(codes, stripped.to_list())

    def _plain_numbers(self, point: str) -> Floats | None:
        series = self.series
        if point == ",":
            if series.str.contains(".", literal=True).any():
                return None
            series = series.str.replace(",", ".", literal=True)
        numbers = series.cast(pl.Float64, strict=False)
        if numbers.null_count() > series.null_count():
            series = series.str.strip_chars(SPACES).replace("", None)
            numbers = series.cast(pl.Float64, strict=False)
        if numbers.null_count() > series.null_count() or not numbers.is_finite().all():
            return None
        values = numbers.to_numpy()
        self.blanks = np.isnan(values)
        return values


def stack_series(columns: Sequence[Column]) -> Column:
    return SeriesColumn(
        pl.concat([column.series for column in columns if isinstance(column, SeriesColumn)], rechunk=True)
    )
