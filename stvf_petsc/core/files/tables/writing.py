"""Tables as the content of a file: a new one, or one that was read, with other numbers."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .cells import BLANKS, NO_SEPARATOR, hide_quoted, split
from .dialect import DECLARATION
from .layout import Layout
from .lines import END_COMMENT
from .numbers import COMMA, to_texts
from .table import Column, Table

_SEPARATORS = {".csv": ",", ".tsv": "\t"}  # other suffixes promise none
_WORDS_AND_GAPS = re.compile(r"(\S+)", re.ASCII)


def new_table(values: np.ndarray, suffix: str) -> bytes:
    """A column or a matrix, with no header."""
    cells = np.array(to_texts(values.ravel()), object).reshape(len(values), -1)
    separator = _SEPARATORS.get(suffix.lower(), BLANKS)
    return "".join(f"{row}\n" for row in _joined(cells, separator)).encode()


def with_columns(table: Table, new_values: Mapping[Column, np.ndarray], suffix: str) -> bytes:
    """The table's file with other numbers in some columns. All else stays as it is.

    Only if the file gets another suffix, and that asks for another separator, does this change.
    """
    layout = table.layout
    cells = layout.cells.copy()
    by_column = cells[:, table.first_cell :] if table.transposed else cells.T
    marks = {column: table.decimal_mark(column) for column in new_values}
    separator = _separator(layout, suffix, has_decimal_commas=COMMA in marks.values())
    for column, values in new_values.items():
        texts = to_texts(values, marks[column])
        if separator == marks[column] or column.cells[0].lstrip().startswith('"'):
            texts = [hide_quoted(f'"{text}"') for text in texts]
        elif column.cells[0].startswith(" "):
            texts = [f" {text}" for text in texts]
        by_column[column.index, : len(texts)] = texts

    texts = list(layout.lines.texts)
    if separator != layout.separator:
        cells = np.frompyfunc(_quoted_for, 2, 1)(cells, separator)
        for index, names in layout.headers.items():
            texts[index] = separator.join(_quoted_for(name, separator) for name in names)
        if DECLARATION.fullmatch(texts[0]):
            texts[0] = f"sep={separator}"
    rows = _joined(cells, separator)
    if separator == layout.separator:
        rows = _like([texts[index] for index in layout.rows], rows, separator)
    for index, row in zip(layout.rows, rows, strict=True):
        texts[index] = row
    return replace(layout.lines, texts=texts).to_bytes()


def _separator(layout: Layout, suffix: str, *, has_decimal_commas: bool) -> str:
    promised = _SEPARATORS.get(suffix.lower())
    is_same_suffix = suffix.lower() == layout.lines.path.suffix.lower()
    if promised is None or is_same_suffix or layout.separator == NO_SEPARATOR:
        return layout.separator
    if promised == "," and (has_decimal_commas or layout.separator == ";"):
        return ";"
    return promised


def _joined(cells: np.ndarray, separator: str) -> list[str]:
    return list(map(separator.join, zip(*cells.T.tolist(), strict=True)))


def _quoted_for(cell: str, separator: str) -> str:
    if separator not in cell or cell.lstrip().startswith('"'):
        return cell
    return '"' + cell.replace('"', '""') + '"'


def _like(old_rows: list[str], rows: list[str], separator: str) -> list[str]:
    """The new rows with the old ones' numbers of cells, runs of blanks, and comments."""
    old_text = "".join(old_rows)
    is_regular = old_text.count(separator) == rows[0].count(separator) * len(rows)
    has_tabs = separator == BLANKS and "\t" in old_text
    if is_regular and "#" not in old_text and not has_tabs:
        return rows
    return [_row_like(old, row, separator) for old, row in zip(old_rows, rows, strict=True)]


def _row_like(old: str, row: str, separator: str) -> str:
    comment = END_COMMENT.search(old) if "#" in old else None
    if comment:
        return _row_like(old[: comment.start()], row, separator) + comment[0]
    if separator == BLANKS:
        parts = _WORDS_AND_GAPS.split(old)
        parts[1::2] = split(row, BLANKS)
        return "".join(parts)
    added = row.count(separator) - old.count(separator)
    return row[: len(row) - added]
