"""Files of values by cell: plain text, CSV or `.npy`."""

import io
import os
import re
from pathlib import Path

import numpy as np

from fastpoly._arrays import Array, counts_rows
from fastpoly._core import InputError, warn
from fastpoly.io._numbers import parse_numbers
from fastpoly.io._text import InputFile, decode, quoted

_DATA_LINE = re.compile(
    rb"^[ \t\"',;]*+(?:[-+]?\.?\d[^\s,;]*+|[-+]?(?:nan|inf|n/?a|null|none)\b)", re.MULTILINE | re.IGNORECASE
)
_EMPTY_FIELD = re.compile(rb"(?:^|[,;])[ \t]*[,;][ \t,;]*+[^\s,;]", re.MULTILINE)
_SEPARATORS = bytes.maketrans(b",;", b"  ")


def read_values(
    path: str | os.PathLike[str], n_cells: int | None = None, *, may_number_rows: bool = True
) -> Array:
    """Return the numbers in a file: (n, k) for a table of several columns, else (n,).

    With `n_cells`, the result has that many rows, and values that are merely wrapped over lines are flat.
    """
    source = InputFile(Path(os.path.expanduser(path)), InputError)
    values = _read_npy(source) if source.data.startswith(b"\x93NUMPY") else _read_text(source)
    if (
        may_number_rows
        and values.ndim == 2
        and values.shape[1] > 1
        and n_cells in (None, len(values))
        and counts_rows(values[:, 0])
    ):
        warn(f"{source.path}: its first column numbers the rows, so it gives their order and is no value.")
        values = values[np.argsort(values[:, 0]), 1 if values.shape[1] == 2 else slice(1, None)]
    if n_cells is None or (values.ndim > 1 and len(values) == n_cells and values.size > n_cells):
        return values
    if n_cells == 1 and values.size > 1:
        return values[None]
    if values.size != n_cells:
        raise source.error(
            f"it holds {' × '.join(f'{n:,}' for n in values.shape) or 1} values, but the mesh has "
            f"{n_cells:,} cells. Give one value, or one row, for each cell."
        )
    return values.ravel()


def _read_npy(source: InputFile) -> Array:
    try:
        values = np.load(io.BytesIO(source.data))
    except Exception as error:  # a damaged header raises whatever Python's own parser does
        raise source.error(
            f"the .npy file is damaged, cut short, or holds objects, not numbers: {error}"
        ) from None
    if values.dtype.kind not in "biufc" or not values.size:
        raise source.error(f"it holds {values.dtype} of shape {values.shape}, not numbers.")
    if not np.isfinite(values).all():
        raise source.error(f"value {np.argmin(np.isfinite(values))} is not finite.")
    return values.astype(np.complex128 if values.dtype.kind == "c" else np.float64, order="C")


def _read_text(source: InputFile) -> Array:
    source.tidy_text()
    if failure := re.search(rb"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?)", source.data):
        raise source.error(f"a spreadsheet wrote {failure[0].decode()} in place of a value.", failure.start())
    source.blank_comments(b"#", b"//", b"!", b"--")
    if source.data.rstrip().endswith(b"/"):  # the end of a keyword in a reservoir simulator's file
        source.blank(source.data.rfind(b"/"), len(source.data))
    for comment in list(re.finditer(rb"(?m)(?<!\S)%.*", source.data)):  # but 5% is not 5
        source.blank(*comment.span())
    first = _DATA_LINE.search(source.data)
    if first is None:
        raise source.error("there are no numbers in the file.", len(source.data))
    _blank_titles(source, first.start())
    source.data = source.data.replace(b'"', b"\0").replace(b"'", b" ")
    _refuse_ambiguous_commas(source)
    source.data = source.data.replace(b"\0", b" ")
    if empty := _EMPTY_FIELD.search(source.data):
        raise source.error("a value is missing between two separators.", empty.start())
    has_commas = b"," in source.data
    source.data = source.data.translate(_SEPARATORS)
    if bracket := re.search(rb"[()]", source.data):
        raise source.error("expected plain numbers, but found a bracket.", bracket.start())
    values = parse_numbers(source, 0, len(source.data))

    text = np.frombuffer(source.data, np.uint8)
    starts = np.flatnonzero(np.diff(text > 32, prepend=False) & (text > 32))
    lines = np.searchsorted(np.flatnonzero(text == 10), starts)
    _, firsts, widths = np.unique(lines, return_index=True, return_counts=True)
    odd = np.flatnonzero(widths != widths[0])
    if not len(odd):
        return values if 1 in (widths[0], len(widths)) else values.reshape(len(widths), -1)
    only_the_last_is_short = odd[0] == len(widths) - 1 and widths[-1] < widths[0] and widths[0] > 2
    if has_commas and not only_the_last_is_short:
        raise source.error(
            f"this row has {widths[odd[0]]} values, but the first has {widths[0]}. "
            "Is a comma a decimal comma or a thousands mark? Write numbers with a decimal point alone.",
            int(starts[firsts[odd[0]]]),
        )
    return values


def _blank_titles(source: InputFile, stop: int) -> None:
    """Pass titles and column names, but never a row of values that starts with a slip."""
    for line in list(re.compile(rb".+").finditer(source.data, 0, stop)):
        text = decode(line[0])
        has_digits_only = any(map(str.isdigit, text)) and not any(map(str.isalpha, text))
        if has_digits_only or re.search(r"[,;\t] *[-+]?\d*\.\d+([eE][-+]?\d+)? *([,;\t]|$)", text):
            raise source.error(f"{quoted(line[0])} is neither a title nor a row of numbers.", line.start())
    source.blank(0, stop)


def _refuse_ambiguous_commas(source: InputFile) -> None:
    """Commas separate values only where they cannot be part of a number. Quotes are NUL bytes here."""
    data = source.data
    inside = re.search(rb"(?<![^\s;\0])[-+]?[\d.]++,\d[^\s;\0]*", data) if b"," in data else None
    if inside is None:
        return
    other_separator = re.search(rb";|\d[ \t]+[-+.\d]|\0[-+]?[\d.]+,\d", data)
    could_be_decimal = b"." not in data and not re.search(rb",[^\n,]*+,[ \t]*[-+\d]", data)
    if other_separator or could_be_decimal:
        raise source.decimal_comma(inside[0], inside.start())
