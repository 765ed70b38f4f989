"""Halofit and HMcode on a spectrum with a cut-off."""

import classy
import numpy as np
import pytest
from support import largest_relative, solve

K = np.geomspace(0.01, 4, 25)
BASE = {"h": 0.67, "output": "mPk", "P_k_max_1/Mpc": 5, "z_max_pk": 1}
QUICK = {"tol_perturbations_integration": 2e-4, "sfdm_k_per_decade": 60, "k_step_sub": 0.1, "background_Nloga": 3000}


@pytest.mark.parametrize(
    "settings",
    [
        {"non_linear": "halofit"},
        {"non_linear": "hmcode"},
        {"non_linear": "hmcode", "hmcode_version": "2020_baryonic_feedback"},
    ],
    ids=str,
)
def test_a_heavy_field_gives_the_lcdm_result(settings):
    ours, theirs = (
        solve(omega_dm=0.12, m_sfdm=1e-17, **BASE, **settings),
        solve(module=classy, omega_cdm=0.12, **BASE, **settings),
    )
    for z in (0, 1):  # 3e-4 is the linear spectra's agreement, and these depend on it about quadratically
        assert largest_relative([ours.pk(k, z) for k in K], [theirs.pk(k, z) for k in K]) < 6e-4


@pytest.mark.parametrize(("method", "start"), [("halofit", -24.9), ("hmcode", -24.1)])
def test_it_goes_over_to_linear_continuously(method, start):
    extra = []
    for log10_m in start + 0.05 * np.arange(17):
        cosmo = solve(omega_dm=0.12, log10_m_sfdm=log10_m, non_linear=method, **BASE, **QUICK)
        extra.append(cosmo.pk(1, 0) - cosmo.pk_lin(1, 0))
    share = np.array(extra) / extra[-1]
    assert abs(share[0]) < 1e-9 < extra[-1]
    assert np.all(np.diff(share) > -1e-6)
    assert np.diff(share).max() < 0.2  # a switch would put most of the change into one step


@pytest.mark.parametrize("method", ["halofit", "hmcode"])
def test_the_extra_lensing_is_the_limber_integral_of_the_extra_power(method):
    inputs = {"h": 0.67, "omega_dm": 0.12, "m_sfdm": 4e-24, "output": "lCl mPk", "l_max_scalars": 1500, **QUICK}
    # HMcode's correction fades in below z = 0.4, where CLASS's default has two times. That misses 8% of the extra
    # lensing, which is 3e-4 of all of it.
    inputs |= {"z_max_pk": 6, "P_k_max_1/Mpc": 8, "perturbations_sampling_stepsize": 0.02}
    linear, cosmo = (solve(**inputs, non_linear=name) for name in ("none", method))
    source = cosmo.get_current_derived_parameters(["ra_rec"])["ra_rec"]
    for ell in (300, 700, 1400):
        # From k = 7.5/Mpc: the extra power is flat in k, so the nearest lenses count. Nothing is non-linear at z > 6.
        z = np.geomspace((ell + 0.5) / 7.5 * cosmo.Hubble(0), 6, 600)
        distance, hubble = cosmo.z_of_r(z)
        k = (ell + 0.5) / distance
        extra = np.array([cosmo.pk(*at) - cosmo.pk_lin(*at) for at in zip(k, z, strict=True)])
        poisson = 1.5 * cosmo.Omega_m() * cosmo.Hubble(0) ** 2 * (1 + z) / k**2
        expected = np.trapezoid((2 * poisson * (1 / distance - 1 / source) / distance) ** 2 * extra / hubble, z)
        total = cosmo.raw_cl(1500)["pp"][ell]
        assert expected > 0.002 * total
        # CLASS sums over a coarse grid in k, which leaves 0.8%.
        assert total - linear.raw_cl(1500)["pp"][ell] == pytest.approx(expected, rel=0.015, abs=0)


def test_a_mixed_models_lensing_has_no_steps_in_the_mass():
    inputs = {"h": 0.67, "omega_dm": 0.12, "f_sfdm": 0.1, "output": "lCl", "l_max_scalars": 1000, **QUICK}
    inputs |= {"non_linear": "halofit", "l_linstep": 39}
    potential = [solve(**inputs, log10_m_sfdm=m).raw_cl(1000)["pp"][-1] for m in -25.4 + 0.02 * np.arange(8)]
    steps = np.diff(np.log(potential))
    assert steps.max() < 1.5 * steps.min()  # a jump of the last k node makes one step three times the others
