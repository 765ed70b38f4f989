import os
from pathlib import Path

import pytest
from hypothesis import settings

# The tests run side by side. Set before CLASS or NumPy start threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")


def _approx_that_can_fail(expected, rel=None, abs=None, nan_ok=False, *, approx=pytest.approx):
    """`pytest.approx` keeps abs=1e-12 beside any `rel`, so it takes zero for a mass in eV. Refuse such a call."""
    import numpy as np

    sizes = np.abs(np.array(list(expected.values()) if isinstance(expected, dict) else expected, dtype=float))
    if abs is None and np.any((sizes > 0) & (sizes * (rel or 1e-6) < 1e-12)):
        pytest.fail(f"approx({expected}) is decided by its default abs=1e-12. Give abs=0.")
    return approx(expected, rel, abs, nan_ok)


pytest.approx = _approx_that_can_fail

_DATA_FOLDERS = (
    "planck_2018_pliklite_native",
    "planck_2018_lowT_native",
    "planck_2018_lowE_native",
    "planck_supp_data_and_covmats",
    "bao_data",
)


@pytest.fixture(scope="session")
def planck_data():
    """The Cobaya packages folder that holds the Planck and DESI data."""
    folder = os.environ.get("COBAYA_PACKAGES_PATH", str(Path(__file__).parent.parent / "packages"))
    if not all((Path(folder) / "data" / name).is_dir() for name in _DATA_FOLDERS):
        reason = "needs the Planck and DESI data: cobaya-install yaml/planck_desi_sfdm.yaml -p packages"
        (pytest.fail if os.environ.get("COBAYA_SFDM_REQUIRE_DATA") else pytest.skip)(reason)
    return folder
