"""The rate model in NEST against SciPy, and its trial variability against plain draws."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import expit

from olf_nest.errors import InputError
from olf_nest.running.runner import run
from olf_nest.stimuli.modality import modality_level, orthonasal_level, retronasal_level
from olf_nest.studies.craft2023 import rate_model, variability

DRIVES = {"ortho": (80, 95), "retro": (50, 15)}


def level(modality, t):
    if t < 0:
        return 0.14
    if modality == "ortho" or t <= 202.2:
        return 0.15 + 0.1035 * t * (np.exp(-t / 100) - np.exp(-t / 95))
    return 0.25 + 0.001 * (t + 200) * (np.exp(-(t + 200) / 500) - np.exp(-(t + 200) / 5))


def reference(modality, w_ei, depression=True, midpoint=8):
    """Eqs 6-12 by an adaptive solver: the rate of E each millisecond, and its mean to 900 ms."""
    to_e, to_i = DRIVES[modality]

    def slopes(t, y):
        e, i, x_e, x_i, s_e, s_i, w, _ = y
        return [
            (max(to_e * level(modality, t) - w_ei * s_i, 0) - e) / 10,
            (max(to_i * level(modality, t) + w * s_e, 0) - i) / 5.5,
            (2 * e - x_e) / 2,
            (2 * i - x_i) / 2,
            (x_e - s_e) / 10,
            (x_i - s_i) / 10,
            (expit(midpoint - e) - w) / 100 if depression else 0,
            e / 900 if t >= 0 else 0,
        ]

    solver = {"method": "LSODA", "rtol": 1e-7, "atol": 1e-9}
    settled = solve_ivp(slopes, (-1500, -1e-9), [0, 0, 0, 0, 0, 0, 1, 0], **solver).y[:, -1]
    found = solve_ivp(slopes, (0, 900), settled, t_eval=np.arange(901), **solver).y
    return found[0], found[-1, -1]


@pytest.fixture(scope="module")
def result():
    return run("craft2023.rate-model")


def test_nest_follows_scipy_in_all_twelve_conditions(result):
    weights = {"none": 0.2, "bicuculline": 0.15, "muscimol": 0.25}
    traces = result.traces[result.traces.time_ms.between(0, 900)]
    groups = traces.groupby(["depression", "modality", "drug"])
    assert len(groups) == 12
    for (depression, modality, drug), own in groups:
        trace, mean = reference(modality, weights[drug], depression)
        key = f"{'' if depression else 'static_'}rate_hz_{modality}_{drug}"
        assert result.summary[key] == pytest.approx(mean, rel=5e-4)
        np.testing.assert_allclose(own.excitatory_rate_hz, trace, atol=0.1)


def test_table_6_holds(result):
    assert {claim["verdict"] for claim in result.run["claims"]} == {"held"}
    assert len(rate_model.figures(result)["rates"].axes) == 6
    for drug in ("bicuculline", "muscimol"):  # Fig 4C, which follows from the table
        ortho, retro = (result.summary[f"change_percent_{m}_{drug}"] for m in ("ortho", "retro"))
        assert ortho > result.summary[f"static_change_percent_retro_{drug}"] > retro


def test_the_drugs_scale_with_w_ei_and_the_midpoint_can_be_set():
    summary = run("craft2023.rate-model", {"model.w_ei": 0.1, "model.midpoint_hz": 0.8}).summary
    for drug, w_ei in {"none": 0.1, "bicuculline": 0.075, "muscimol": 0.125}.items():
        expected = reference("ortho", w_ei, midpoint=0.8)[1]
        assert summary[f"rate_hz_ortho_{drug}"] == pytest.approx(expected, rel=5e-4)


@pytest.mark.parametrize(
    "settings", [{"step_ms": 0.3}, {"model.w_ei": -1}, {"model.tau_e_ms": 0.01}, {"window_ms": 0}]
)
def test_unusable_settings_are_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        run("craft2023.rate-model", settings)


def test_the_time_courses():
    times = np.array([-1e6, -1, 0, 100, 202.2, 203, 900, 1e6])
    assert orthonasal_level(times) == pytest.approx([level("ortho", t) for t in times])
    assert retronasal_level(times) == pytest.approx([level("retro", t) for t in times])
    with pytest.raises(InputError, match="Did you mean 'ortho'"):
        modality_level("orto", 0)


def test_variability_equals_trials_drawn_one_by_one():
    found = run("craft2023.variability", {"ortho_points": 3, "ortho_shifts_hz": [-5, 5]})
    assert len(variability.figures(found)) == 2
    assert (found.summary["grid_points_none"], found.summary["grid_points_muscimol"]) == (93, 62)
    assert "Left out 31" in found.run["notes"][0]
    table_7 = {"ortho": [26.83, 37.06, 14.73], "retro": [48.9, 31.31, 282.12]}
    for modality, published in table_7.items():
        keys = (f"variance_hz2_{modality}_{drug}" for drug in ("none", "bicuculline", "muscimol"))
        assert [found.summary[key] for key in keys] == pytest.approx(published, rel=0.005)
    rng = np.random.default_rng(0)
    for point in found.grid.query("drug == 'muscimol'").iloc[::15].itertuples():
        ortho, retro = (
            rng.negative_binomial(mean * rho / (1 - rho), rho, 50_000)
            for mean, rho in ((point.ortho_rate_hz, 0.32), (point.retro_rate_hz, 0.052))
        )
        gap = max(abs((ortho <= k).mean() - (retro <= k).mean()) for k in range(40))
        assert point.accuracy == pytest.approx((1 + gap) / 2, abs=0.008)
        distance = abs(ortho.mean() / ortho.std() - retro.mean() / retro.std())
        assert point.scaled_distance == pytest.approx(distance, abs=0.04)
    drawn = found.histograms.query("drug == 'muscimol' and modality == 'retro'")
    variance = np.cov(drawn.rate_hz, fweights=drawn.trials)
    assert variance == pytest.approx(found.summary["variance_hz2_retro_muscimol"], rel=0.06)
