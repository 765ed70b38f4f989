"""Read and check a user's table of T²(k), from a file or from the YAML."""

import difflib
import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf

from ._base import unknown_name
from ._text import ROW_NUMBERS, Line, TableError, is_number, read_lines

#: The range of k, in the table's own unit, and of z, that `cobaya_sfdm.SFDM` serves.
K_RANGE = (1e-4, 300.0)
Z_RANGE = (0.0, 1000.0)

K_UNITS = ("1/Mpc", "h/Mpc")
KINDS = ("measurement", "lower_limit")

_COLUMNS = ("k", "z", "T2", "error", "kind", "note")
_COLUMN_SPELLINGS = {name.lower(): name for name in _COLUMNS} | {
    "redshift": "z",
    "t^2": "T2",
    "err": "error",
    "sigma": "error",
    "notes": "note",
    "comment": "note",
    "comments": "note",
    "remarks": "note",
}
_UNIT_SPELLINGS = {"1/mpc": "1/Mpc", "/mpc": "1/Mpc", "mpc-1": "1/Mpc", "h/mpc": "h/Mpc", "hmpc-1": "h/Mpc"}
# A ratio of power this large is a percentage, or P(k) itself.
_LARGEST_RATIO = 10.0
# What rounding to two figures can do to an error, and to six figures to a covariance.
_ERROR_ROUNDING, _SYMMETRY_ROUNDING = 0.05, 1e-5


@dataclass(frozen=True)
class SuppressionTable:
    """Checked data on T².

    Attributes:
        k: Wavenumber of each row, in `k_unit`.
        k_unit: One of `K_UNITS`.
        z: Redshift of each row.
        ratio: T² of each row.
        is_limit: Whether each row is a lower limit.
        cholesky: The lower-triangular factor of the rows' covariance.
        ignored: The headings of the columns that mean nothing here.
    """

    k: NDArray[np.float64]
    k_unit: str
    z: NDArray[np.float64]
    ratio: NDArray[np.float64]
    is_limit: NDArray[np.bool_]
    cholesky: NDArray[np.float64]
    ignored: list[str]


class _Record(NamedTuple):
    line: Line
    cells: dict[str, str]  # by column name
    header: Line | None
    k_unit: str | None  # as its header states it


def read_table(data: Any, *, k_unit: str | None, kind: str, covariance: Any) -> SuppressionTable:
    """Build the table from the options of `PkSuppression` that have these names.

    Raises:
        TableError: For any mistake in them.
    """
    records = _file_records(data) if isinstance(data, str | os.PathLike) else _yaml_records(data)
    if not records:
        raise TableError(f"`data` ({data}) has no rows of numbers. Each row needs k, z, T2 and error.")
    ignored = _extra_columns(records, needs_errors=covariance is None)
    unit = _resolve_unit(k_unit, records)
    k = _column(records, "k", *K_RANGE, unit=f" {unit}")
    z = _column(records, "z", *Z_RANGE)
    ratio = _column(records, "T2", -_LARGEST_RATIO, _LARGEST_RATIO, unit=" (a ratio, not a percentage)")
    is_limit = np.array([_is_limit(record, kind) for record in records])
    _refuse_repeats(records)
    cholesky = np.diag([_error(record) for record in records]) if covariance is None else _factor(covariance, records)
    return SuppressionTable(k, unit, z, ratio, is_limit, cholesky, ignored)


def _file_records(path: str | os.PathLike[str]) -> list[_Record]:
    lines = read_lines(path)
    full = [index for index, line in enumerate(lines) if not line.comment and line.count_numbers() >= ROW_NUMBERS]
    named = [index for index, line in enumerate(lines) if _names_all(line)]
    # Above a whole header, a line that only starts with a number is a title. Below it, any three numbers are a row.
    top = named[0] if named and not any(lines[index].is_data() for index in full if index < named[0]) else -1
    rows = (i for i, line in enumerate(lines) if i > top and (line.is_data() or (top >= 0 and i in full)))
    if (first := next(rows, None)) is None:
        return []
    header = next((line for line in reversed(lines[:first]) if _is_header(line, lines[first])), None)
    # Below a header, even a line too damaged to look like a row is one.
    start = lines.index(header) + 1 if header and not header.comment else first
    return [_record(line, header) for line in lines[start:] if not line.comment]


def _yaml_records(data: Any) -> list[_Record]:
    records = []
    for number, row in enumerate(_rows(data, "data"), start=1):
        where = f"`data`, row {number}"
        if isinstance(row, Mapping):
            records.append(_record(_yaml_line(where, list(row.values())), _yaml_line(where, list(row))))
        else:
            records.append(_record(_yaml_line(where, row), None))
    return records


def _rows(value: Any, option: str) -> Sequence[Any]:
    if not isinstance(value, list | tuple | np.ndarray):
        raise TableError(f"`{option}` must be the path of a file or a list of rows, but is {value!r}.")
    return list(value)


def _yaml_line(where: str, row: Any) -> Line:
    if not isinstance(row, list | tuple | np.ndarray):
        raise TableError(f"{where}: {row!r} is not a row. Put each row in its own brackets: [[...], [...]].")
    return Line(where, ["" if cell is None else str(cell).strip() for cell in row])


def _heading(cell: str) -> tuple[str, str]:
    """A heading's column name (or its own text, if unknown) and what follows it in brackets."""
    name, _, unit = unicodedata.normalize("NFKC", cell).replace("(", "[").partition("[")
    return _COLUMN_SPELLINGS.get(name.strip().lower(), name.strip()), unit.rstrip("]) ")


def _headings(header: Line) -> list[tuple[str, str]]:
    cells = [re.sub(r"^columns?:\s*", "", cell, flags=re.IGNORECASE) for cell in header.cells]
    return [_heading(cell) for cell in (cells[1:] if header.cells[:1] != [""] and cells[:1] == [""] else cells)]


def _names_all(line: Line) -> bool:
    return {"k", "z", "T2"} <= {name for name, _ in _headings(line)}


def _is_header(line: Line, first_row: Line) -> bool:
    """Whether a line names the columns. One that only may is taken to, so that it is refused and not ignored."""
    names = [name for name, _ in _headings(line)]
    known = sum(name in _COLUMNS for name in names)
    return _names_all(line) or 2 * known > len(names) > 1 or (known > 0 and len(names) == len(first_row.cells))


def _record(line: Line, header: Line | None) -> _Record:
    headings = _headings(header) if header else [(name, "") for name in _COLUMNS[:5]]
    names = [name for name, _ in headings]
    k_unit = None
    if header:
        for name, unit in headings:
            if name not in _COLUMNS[:5]:
                continue
            if names.count(name) > 1:
                raise TableError(f"{header.where}: two columns are named {name}. Keep one.")
            if name == "k" and unit:
                k_unit = _unit(unit, f"{header.where}: ")
            elif unit.strip() not in ("", "k", "k,z", "k, z", "-"):
                raise TableError(f"{header.where}: {name} takes no unit, but has [{unit}]. Give it as a plain number.")
    # Where the last column is a note, its words and commas need no quotes.
    surplus = line.cells[len(names) - 1 :]
    if len(surplus) > 1 and (names[-1] in _COLUMNS[:5] or is_number(surplus[0])):
        fix = "Put quotes around a cell with a comma or a space." if header else "Add a header that names them all."
        raise TableError(f"{line.where}: {len(line.cells)} values, but the columns are {', '.join(names)}. {fix}")
    return _Record(line, dict(zip(names, line.cells, strict=False)), header, k_unit)


def _extra_columns(records: list[_Record], *, needs_errors: bool) -> list[str]:
    """The headings that are not ours. One is refused if leaving its column out could change the result."""
    extra: dict[str, None] = {}
    for record in records:
        names = [name for name, _ in _headings(record.header)] if record.header else []
        absent = [name for name in _COLUMNS[:5] if name not in names]
        lacks_one = not {"k", "z", "T2", *["error"] * needs_errors}.isdisjoint(absent)
        for name in (name for name in names if name and name not in _COLUMNS):
            cell = record.cells.get(name, "").lower()
            says_kind = "kind" in absent and re.fullmatch(
                r"measurement|(lower|upper)([\s_-]*(limit|bound))?|[<>]", cell
            )
            if says_kind or _unit_spelling(cell) in _UNIT_SPELLINGS:
                fix = (
                    "Name it `kind`." if says_kind else "Delete it, and state the unit in the heading, as in k [h/Mpc]."
                )
                raise TableError(f"{record.line.where}: the unknown column {name!r} says {cell!r}. {fix}")
            if record.header and (lacks_one or difflib.get_close_matches(name.lower(), absent, cutoff=0.75)):
                message = unknown_name("column", name, _COLUMNS)
                raise TableError(f"{record.header.where}: {message} If this line is not the header, delete it.")
            extra[name] = None
    return list(extra)


def _unit_spelling(text: object) -> str:
    return re.sub(r"[\s^{}*]", "", str(text).lower().replace("\N{MINUS SIGN}", "-"))


def _unit(text: object, where: str) -> str:
    spelling = _unit_spelling(text)
    if spelling not in _UNIT_SPELLINGS:
        # No nearest name is suggested: that would be a guess at the unit.
        raise TableError(f"{where}{text!r} is not a unit of k. Write {' or '.join(K_UNITS)}.")
    return _UNIT_SPELLINGS[spelling]


def _resolve_unit(option: str | None, records: list[_Record]) -> str:
    unit = records[0].k_unit if option is None else _unit(option, "`k_unit`: ")
    if unit is None:
        raise TableError("The unit of k in `data` is not stated. Add `k_unit: 1/Mpc` or `k_unit: h/Mpc`.")
    for record in records:
        if (record.k_unit or (option and unit)) != unit:
            raise TableError(
                f"{record.line.where}: k is headed {record.k_unit or 'with no unit'}, but the table's unit is {unit}. "
                "Make `k_unit` and the headings agree."
            )
    return unit


def _value(record: _Record, name: str) -> float:
    if name not in record.cells:
        raise TableError(
            f"{record.line.where}: there is no {name}. A row needs k, z, T2 and error. "
            "With a `covariance`, all the errors may be left out."
        )
    return record.line.number(record.cells[name], name)


def _column(records: list[_Record], name: str, low: float, high: float, unit: str = "") -> NDArray[np.float64]:
    values = [_value(record, name) for record in records]
    for record, value in zip(records, values, strict=True):
        if not low <= value <= high:
            raise TableError(f"{record.line.where}: {name} is {value:g}. It must be from {low:g} to {high:g}{unit}.")
    return np.array(values)


def _error(record: _Record) -> float:
    error = _value(record, "error")
    if error <= 0:
        raise TableError(f"{record.line.where}: error is {error:g}. It must be a positive 1σ error of T2.")
    return error


def _is_limit(record: _Record, default: str) -> bool:
    kind = re.sub(r"[\s-]+", "_", record.cells.get("kind", "").lower()) or default
    if kind not in KINDS:
        raise TableError(f"{record.line.where}: {unknown_name('kind', record.cells['kind'], KINDS)}")
    return kind == "lower_limit"


def _refuse_repeats(records: list[_Record]) -> None:
    seen: dict[tuple[str, ...], str] = {}
    for record in records:
        where = record.line.where
        if (first := seen.setdefault(tuple(record.line.cells), where)) != where:
            raise TableError(f"{where}: this row repeats {first}, and would count twice. Delete one of them.")


def _factor(covariance: Any, records: list[_Record]) -> NDArray[np.float64]:
    """The Cholesky factor of the `covariance` option, checked against the table."""
    if isinstance(covariance, str | os.PathLike):
        lines = [line for line in read_lines(covariance) if not line.comment]
        lines = lines[next((index for index, line in enumerate(lines) if line.is_data()), len(lines)) :]
    else:
        rows = _rows(covariance, "covariance")
        lines = [_yaml_line(f"`covariance`, row {number}", row) for number, row in enumerate(rows, start=1)]
    size = len(records)
    shape = f"`data` has {size} rows, so the covariance must be {size} × {size}"
    for line in lines:
        if len(line.cells) != size:
            raise TableError(f"{line.where}: {len(line.cells)} values, but {shape}.")
    if len(lines) != size:
        raise TableError(f"`covariance` ({covariance}) has {len(lines)} rows, but {shape}.")
    matrix = np.array([[line.number(cell, "an entry") for cell in line.cells] for line in lines])

    sigma = np.sqrt(np.abs(np.diag(matrix)))
    for row, column in np.argwhere(np.abs(matrix - matrix.T) > _SYMMETRY_ROUNDING * np.outer(sigma, sigma)):
        raise TableError(
            f"{lines[row].where}: entry {column + 1} is {matrix[row, column]:g}, but its mirror image is "
            f"{matrix[column, row]:g}. Give the whole symmetric matrix."
        )
    factor, failed_row = dpotrf(matrix, lower=True)
    # Rounding can let a singular matrix through, with a pivot near the square root of the machine's precision.
    if failed_row or (failed_row := next(iter(np.flatnonzero(np.diag(factor) < 1e-6 * sigma) + 1), 0)):
        raise TableError(
            f"{lines[failed_row - 1].where}: with this row the covariance is not positive definite. "
            "Check that its variance is positive and its correlations are not too large."
        )
    has_errors = any(record.cells.get("error") for record in records)
    for record, expected in zip(records, sigma, strict=True):
        if has_errors and abs(_error(record) / expected - 1) > _ERROR_ROUNDING:
            raise TableError(
                f"{record.line.where}: error is {_error(record):g}, but the covariance gives {expected:g}. "
                "Give the whole covariance (not correlations, not its inverse), or leave the errors out."
            )
    return factor
