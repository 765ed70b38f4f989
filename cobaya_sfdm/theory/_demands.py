"""Tells each kind of emulator what a set-up asks of the theory."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from cobaya_sfdm.emulator._coverage import Demand
from cobaya_sfdm.emulator.serving import EmulatorServer
from cobaya_sfdm.emulator.storage import SHIPPED, emulator_path
from cobaya_sfdm.theory._codec import Codec
from cobaya_sfdm.theory._priors import prior_draws, sampled_behind

if TYPE_CHECKING:
    from cobaya_sfdm.theory._sfdm import SFDM


def demand_of(theory: "SFDM", inputs: Mapping[str, Any]) -> Demand:
    """Its products and settings, around a point with these CLASS inputs."""
    elsewhere = theory._inputs_at(next(prior_draws(theory.provider.model, 1)))
    requests = dict.fromkeys(theory.collectors) | theory._must_provide
    return Demand(inputs, requests, theory.derived_extra, theory._ratio_z, theory._given, elsewhere)


def prepare(theory: "SFDM", server: EmulatorServer) -> None:
    """Make a stored emulator ready for the set-up. `InputError` if it does not cover it."""
    demand = demand_of(theory, inputs := theory._start_inputs())
    server.prepare(
        *(inputs, demand.requests, theory.collectors, demand.derived, theory._ratio_k_max, theory._ratio_z),
        given=demand.given,
        elsewhere=demand.elsewhere,
    )


def shipped_server(theory: "SFDM", recorded: str | None) -> EmulatorServer:
    """The shipped emulator with the `recorded` checksum, or the newest, after `prepare`."""
    server = EmulatorServer(emulator_path(True, recorded) or SHIPPED, recorded, theory.log)
    prepare(theory, server)
    return server


def codec_of(theory: "SFDM") -> Codec:
    """What `emulator: auto` has to learn. `InputError` if it cannot."""
    varied = sorted(theory._class_name(p) for p in theory.input_params if sampled_behind(theory.provider.model, [p]))
    demand = demand_of(theory, theory._start_inputs())
    return Codec(demand, [name for name in varied if name in demand.inputs], theory.collectors, theory._ratio_k_max)
