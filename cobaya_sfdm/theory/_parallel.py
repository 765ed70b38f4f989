"""Checks the MPI launch, and shares a node's cores between its ranks."""

import os
import re
from collections.abc import Mapping

from cobaya import mpi
from threadpoolctl import threadpool_limits

from cobaya_sfdm.errors import InputError

#: Set it to 1 where the launcher's tasks are separate runs, each with its own `output`.
INDEPENDENT_TASKS = "COBAYA_SFDM_INDEPENDENT_TASKS"

# What Open MPI, MPICH (and Intel MPI), MVAPICH, Cray's PALS and Slurm's srun say.
_RANKS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "PALS_LOCAL_SIZE", "SLURM_STEP_NUM_TASKS")
_LOCAL_RANKS = (
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MPI_LOCALNRANKS",
    "MV2_COMM_WORLD_LOCAL_SIZE",
    "PALS_LOCAL_SIZE",
    "SLURM_STEP_TASKS_PER_NODE",
)


def _first_count(environment: Mapping[str, str], names: tuple[str, ...]) -> int:
    """The value of the first of these variables that is set, or 1. Of Slurm's "4(x2),3" that is 4."""
    matches = (re.match(r"\d+", environment.get(name, "")) for name in names)
    return next((max(1, int(match.group())) for match in matches if match), 1)


def check_launch(environment: Mapping[str, str], mpi_size: int) -> None:
    """Refuse to run as one of several processes that each believe they are alone."""
    # PALS gives no total: a rank knows how many share its node, and its own number.
    started = max(_first_count(environment, _RANKS), int(environment.get("PALS_RANKID") or 0) + 1)
    if started > 1 and mpi_size <= 1 and environment.get(INDEPENDENT_TASKS) != "1":
        raise InputError(
            f"The launcher started {started} ranks, but mpi4py sees 1, so they would all write the same chain. Either "
            "mpi4py is missing, or it uses another MPI than the launcher. On a laptop install the [mpi] extra and use "
            "the mpiexec beside its python. On a cluster install the [cluster] extra, with the site's MPI module "
            f"loaded, and see docs/clusters.md. If the tasks are separate runs, set {INDEPENDENT_TASKS}=1."
        )


def threads_per_rank(environment: Mapping[str, str], own_cores: int, launcher_cores: int) -> int:
    """A rank's share, given the cores that it may run on and those that it and its launcher may."""
    if "SLURM_CPUS_PER_TASK" in environment and _first_count(environment, _RANKS[:-1]) == 1:
        return min(own_cores, _first_count(environment, ("SLURM_CPUS_PER_TASK",)))
    return max(1, min(own_cores, launcher_cores // _first_count(environment, _LOCAL_RANKS)))


def _cores() -> tuple[int, int]:
    try:
        own = os.sched_getaffinity(0)
        return len(own), len(own | os.sched_getaffinity(os.getppid()))
    except (AttributeError, OSError):  # macOS has no affinities
        return os.cpu_count() or 1, os.cpu_count() or 1


def prepare_process() -> None:
    """Check the launch, and set the threads of CLASS and NumPy unless OMP_NUM_THREADS does."""
    check_launch(os.environ, mpi.size())
    if not os.environ.get("OMP_NUM_THREADS"):
        threads = threads_per_rank(os.environ, *_cores())
        os.environ["OMP_NUM_THREADS"] = str(threads)  # CLASS reads it at each step
        threadpool_limits(threads)  # NumPy has read it already
