"""Split a text or CSV file into lines of cells, however an editor or a spreadsheet saved it."""

import codecs
import csv
import os
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
# A # starts a comment, unless it is a spreadsheet's failed cell (#DIV/0!, #N/A, ####), whose row must not vanish.
_COMMENT = r"#(?![¡¿]?[A-Z/0]+[!?]|N/?[ADV]\b|#{2,}[,;\t] ?[\d.])"
_QUOTED = r'"[^"]*"'
_QUOTED_CELL = re.compile(r'(?:^|(?<=[,;\t| ]))"(?:[^"]|"")*+(")?')  # the group is None if it runs on
_DELIMITERS = ";|\t, "
#: A line with this many numbers is a row, whatever else it holds: k, z and T2.
ROW_NUMBERS = 3
# UTF-32's mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


class TableError(ValueError):
    """A mistake in a user's table. The message says where it is and how to put it right."""


@dataclass(frozen=True)
class Line:
    """One line of a table.

    Attributes:
        where: The place to name in a message, such as "limits.csv, line 3".
        cells: Its cells, stripped, with none empty at the end.
        comment: Whether the line starts with #.
        delimiter: What separates its cells.
    """

    where: str
    cells: list[str]
    comment: bool = False
    delimiter: str = ","

    def count_numbers(self) -> int:
        """How many cells are numbers, with a decimal point or a decimal comma."""
        return sum(map(is_number, self.cells))

    def is_data(self) -> bool:
        """Whether this is a row of numbers, even a faulty one, and not a title, header or comment."""
        numeric = [is_number(cell) for cell in self.cells]
        return not self.comment and bool(numeric) and (numeric[0] or 2 * sum(numeric) > len(numeric))

    def number(self, cell: str, name: str) -> float:
        """The value of one of this line's cells, which a message calls `name`."""
        if _NUMBER.fullmatch(cell) and abs(value := float(cell.lower().replace("d", "e"))) < float("inf"):
            return value
        found = repr(cell) if cell else "empty"
        raise TableError(f"{self.where}: {name} is {found}. Write a finite number, such as 0.95 or 5e-2.")


def is_number(cell: str) -> bool:
    """Whether a cell is meant as a number."""
    return bool(_NUMBER.fullmatch(cell.replace(",", ".")) or _NOT_FINITE.fullmatch(cell))


def read_lines(name: str | os.PathLike[str]) -> list[Line]:
    """The lines of a file that are not empty. Commas, semicolons, tabs, bars or spaces separate the cells."""
    path = Path(name).expanduser()
    texts = dict(_whole_rows(re.split(r"\r\n|\r|\n", _decode(path))))
    # A spreadsheet writes as many tabs in every row, and two in a row then enclose an empty cell.
    tabs = {re.sub(_QUOTED, "", text).count("\t") for text in texts.values() if _is_row(text)}
    lines = [
        _split(f"{path}, line {number}", text, min(tabs) if len(tabs) == 1 else 0) for number, text in texts.items()
    ]
    return _with_decimal_points(_without_empty_columns([line for line in lines if line.cells]))


def _is_row(text: str) -> bool:
    line = _split("", text, 0)
    return not line.comment and line.count_numbers() >= ROW_NUMBERS


def _whole_rows(texts: list[str]) -> Iterator[tuple[int, str]]:
    """Each line with its number, joined to the next ones if a quoted cell runs on. A stray quote swallows no row."""
    start = 0
    while start < len(texts):
        end = start
        while None in [cell[1] for cell in _QUOTED_CELL.finditer(" ".join(texts[start : end + 1]))]:
            end += 1
            if end == len(texts) or texts[start].lstrip().startswith("#") or _is_row(texts[end].partition('"')[0]):
                end = start
                break
        yield start + 1, " ".join(texts[start : end + 1])
        start = end + 1


def _decode(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise TableError(
            f"Cannot read {path.absolute()}: {error.strerror}. A relative path starts from the current folder."
        ) from error
    encoding = next((name for name, marks in _BYTE_ORDER_MARKS.items() if raw.startswith(marks)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("latin-1")  # Legacy code pages agree on the digits, and differ only in titles and notes.
    if "\0" in text:
        raise TableError(f"{path} is not a plain text file. Save it as CSV or text, in UTF-8.")
    text = text.replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ").replace("\x1a", "")
    return "".join(character for character in text if unicodedata.category(character) != "Cf")


def _split(where: str, text: str, tabs: int) -> Line:
    """Split at the mark that gives a row of numbers, since a note may hold any other. See `read_lines` for `tabs`."""
    comment = bool(re.match(_COMMENT, text.lstrip(' \t"')))
    text = (text.replace("#", "", 1).lstrip("# \t") if comment else text).strip(" ")
    text = re.sub(rf"({_QUOTED})|\s{_COMMENT}.*", lambda match: match[1] or "", text)
    if re.fullmatch(r"sep=.|[-=:|+\s]*", text):  # Excel's hint, or a ruled line
        return Line(where, [])
    unquoted = re.sub(_QUOTED, "", text)
    marks = [mark for mark in _DELIMITERS if mark in unquoted] or [" "]
    is_grid = unquoted.count("\t") == tabs > 0
    lines = [Line(where, _cells(where, text, mark, is_grid), comment, mark) for mark in marks]
    best = max(lines, key=lambda line: min(line.count_numbers(), ROW_NUMBERS))
    return best if best.count_numbers() > 1 else lines[0]


def _cells(where: str, text: str, delimiter: str, is_grid: bool) -> list[str]:
    if delimiter == " " or (delimiter == "\t" and not is_grid and not re.search(r"[^\s\d] +\S", text)):
        # Columns lined up by eye: any run of blanks separates, but a unit in brackets stays with its name.
        text, delimiter = re.sub(r"\s+", " ", re.sub(r"(?<=\D) +(?=[\[(])", "", text)).strip(), " "
    elif delimiter == "|" or (delimiter == "\t" and not is_grid):
        text = re.sub(r"\t+", "\t", text).strip("|\t")
    try:
        cells = [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error as error:
        raise TableError(f"{where}: this is not a row of a table ({error}).") from error
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _without_empty_columns(lines: list[Line]) -> list[Line]:
    """Drop the columns that tabs leave empty in every line: those are indents and spacing."""
    tabbed = [line for line in lines if line.delimiter == "\t" and "" in line.cells]
    rows = [line for line in lines if not line.comment and line.count_numbers() >= ROW_NUMBERS]
    empty = {i for line in tabbed for i in range(len(line.cells))}
    empty = {i for i in empty if not any(line.cells[i:] and line.cells[i] for line in [*rows, *tabbed])}
    named = [line for line in lines if line.delimiter == "\t" and line not in tabbed and line not in rows]
    if any(len(line.cells) >= max((len(row.cells) for row in rows), default=0) for line in named):
        return lines  # a header names them
    return [
        replace(line, cells=[cell for i, cell in enumerate(line.cells) if i not in empty]) if line in tabbed else line
        for line in lines
    ]


def _with_decimal_points(lines: list[Line]) -> list[Line]:
    """Turn decimal commas into points, unless the file has both: then a comma may mark thousands."""
    cells = [(line, cell) for line in lines if not line.comment for cell in line.cells]
    commas = [(line, cell) for line, cell in cells if "," in cell and _NUMBER.fullmatch(cell.replace(",", "."))]
    if commas and any("." in cell and _NUMBER.fullmatch(cell) for _, cell in cells):
        line, cell = commas[0]
        raise TableError(
            f"{line.where}: {cell!r} has a comma, but other numbers have a decimal point. Use points only."
        )
    replacements = {cell: cell.replace(",", ".") for _, cell in commas}
    return [replace(line, cells=[replacements.get(cell, cell) for cell in line.cells]) for line in lines]
