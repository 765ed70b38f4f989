"""Keeps the weights of Cobaya's `post` right when it drops a sample.

Cobaya 3.6.2 weights the first rows of a result by pairing them with as many first rows of the input, which is wrong
from the first dropped row on. That happens in a closure of `post`, which is running already when a theory is first
imported. So the mend is in the one thing that the closure calls: the reading of the input's column.
"""

import functools
import sys
from typing import Any

from cobaya.collection import SampleCollection


def mend_reweighting() -> None:
    """From now on, that closure sees only the input rows that were kept."""
    original = SampleCollection.__getitem__

    @functools.wraps(original)
    def getitem(collection: Any, *keys: Any) -> Any:
        column = original(collection, *keys)
        caller = sys._getframe(1)
        if caller.f_code.co_name != "set_difflogmax" or id(caller.f_locals["collection_in"]) != id(collection):
            return column
        before, after = (
            part.data[collection.sampled_params].to_numpy(dtype=float)
            for part in (collection, caller.f_locals["collection_out"])
        )
        row_of = {point.tobytes(): row for row, point in enumerate(before)}
        return column.iloc[[row_of[point.tobytes()] for point in after]]

    SampleCollection.__getitem__ = getitem
