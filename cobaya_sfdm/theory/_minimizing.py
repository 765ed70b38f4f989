"""Lets Cobaya's `minimize` start from an existing chain in a single process.

Cobaya 3.6.2 fails there: `Output.load_collections` passes its parent an argument that the parent does not take.
"""

import inspect
from typing import Any

from cobaya.output import Output, OutputReadOnly


def mend_chain_loading() -> None:
    """Replace that method, if this Cobaya has the fault."""

    def load_collections(output: Output, model: Any, *args: Any, concatenate: Any = None, **options: Any) -> Any:
        output.check_lock()
        if concatenate is not None:
            options["combined"] = concatenate
        return OutputReadOnly.load_collections(output, model, *args, **options)

    if "concatenate" not in inspect.signature(OutputReadOnly.load_collections).parameters:
        Output.load_collections = load_collections
