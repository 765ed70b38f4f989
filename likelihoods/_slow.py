"""The part of a likelihood that depends on the cosmology alone, as a Cobaya component of its own."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from cobaya.theory import HelperTheory, Provider


class SlowPart(HelperTheory):
    """Calls `work(provider)` when the cosmology has changed, so that nuisance parameters are a fast block.

    Its one product is named after it. A result of None rejects the point.
    """

    speed = 500

    def __init__(self, name: str, requirements: Mapping[str, Any], work: Callable[[Provider], Any]) -> None:
        self._requirements, self._work = requirements, work
        super().__init__({"stop_at_error": True}, name=name)

    def get_can_provide(self) -> Iterable[str]:
        return [self.get_name()]

    def get_requirements(self) -> dict[str, Any]:
        return {name: dict(options) if options else None for name, options in self._requirements.items()}

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **_: Any) -> bool:
        state["result"] = self._work(self.provider)
        return state["result"] is not None
