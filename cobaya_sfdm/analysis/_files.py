"""Reads the text files of a Cobaya run."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cobaya_sfdm.errors import InputError

Table = dict[str, NDArray[np.float64]]


def read_tables(root: Path) -> dict[str, Table]:
    """Each file of a run that has a complete row, by its number."""
    matches = (
        re.fullmatch(re.escape(root.name) + r"\.(\d+)\.txt", file.name) for file in sorted(root.parent.iterdir())
    )
    tables = {match[1]: _read_table(root.with_name(match[0])) for match in matches if match}
    return {number: table for number, table in tables.items() if table}


def _read_table(file: Path) -> Table:
    """The columns of one chain file by name; empty if it has no complete row yet."""
    lines = file.read_text(encoding="utf-8", errors="replace").split("\n")[:-1]  # a complete line ends in a newline
    if not lines:
        return {}
    names = lines[0].removeprefix("#").split()
    if names[:2] != ["weight", "minuslogpost"]:
        raise InputError(f"'{file}' does not start with Cobaya's header, '# weight minuslogpost ...'. Restore it.")
    rows = []
    for number, line in enumerate(lines[1:], start=2):
        if not line.strip() or line.startswith("#"):
            continue
        try:
            row = [float(word) for word in line.split()]
        except ValueError:
            row = []
        if len(row) != len(names) or not 0 <= row[0] < np.inf:
            raise InputError(
                f"Line {number} of '{file}' is damaged: it should hold a weight and {len(names) - 1} more numbers. "
                "Delete that line."
            )
        rows.append(row)
    return dict(zip(names, np.array(rows).T, strict=True)) if rows else {}
