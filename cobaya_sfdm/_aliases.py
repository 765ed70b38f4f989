"""Keeps the import paths of earlier releases working."""

import importlib
import importlib.util
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

#: Each former module of this package, and the modules that now hold its names. Later ones take precedence.
MOVED = {
    "cli": ["commands._main"],
    "comparison": ["predict._comparison"],
    "cosmology": ["solver._cosmology"],
    "covmats": ["theory._covmats"],
    "derived": ["solver._derived"],
    "emulator.training": ["theory._training", "emulator._training"],
    "initial_conditions": ["predict._initial_conditions"],
    "minimizing": ["theory._minimizing"],
    "paper.background": ["predict._background"],
    "paper.halos": ["predict._halos"],
    "paper.mass_function": ["predict._mass_function"],
    "paper.modes": ["predict._modes"],
    "paper.solver": ["solver._run"],
    "paper.spectra": ["predict._spectra"],
    "parallel": ["theory._parallel"],
    "precision": ["solver._precision"],
    "priors": ["theory._priors"],
    "ratio": ["solver._ratio"],
    "rejections": ["theory._rejections"],
    "resuming": ["theory._resuming"],
    "setups": ["theory._setups"],
    "stage": ["theory._stage"],
    "validation": ["theory._requests", "solver._run", "solver._checks"],
}
_PREFIX = "cobaya_sfdm."


class _Aliases(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        is_ours = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED
        return importlib.util.spec_from_loader(name, self) if is_ours else None

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__.removeprefix(_PREFIX)]:
            names = vars(importlib.import_module(_PREFIX + home))
            vars(module).update({name: value for name, value in names.items() if not name.startswith("__")})


def install() -> None:
    """Make the paths of `MOVED` importable. They come first, ahead of any stale file of that name."""
    sys.meta_path.insert(0, _Aliases())


def former_submodule(package: str, name: str) -> ModuleType:
    """For a package's `__getattr__`: its former modules were attributes without an import of their own."""
    if f"{package}.{name}".removeprefix(_PREFIX) not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return importlib.import_module(f"{package}.{name}")
