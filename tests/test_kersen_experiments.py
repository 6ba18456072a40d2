from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import olf_nest as olf
from olf_nest.analysis.spikes import select, spike_counts
from olf_nest.running.catalogue import find_experiment
from olf_nest.studies.kersen2022 import neurogenesis, setup
from olf_nest.studies.kersen2022.connectivity import fit_skew_normal
from olf_nest.studies.kersen2022.lateral_inhibition import pair_circuits
from olf_nest.studies.kersen2022.pairs import PairSettings, decay, fit_decay, matched_pairs

SMALL = {"bulb.radius_um": 200}
TINY = {"bulb.radius_um": 120, "bulb.granules_per_mitral": 5}


def checked(name, settings):
    """A run's summary, after its keys, its quick-scale claims and its figures are checked."""
    experiment = find_experiment(f"kersen2022.{name}")
    result = olf.run(experiment.name, settings)
    needed = {key for claim in experiment.claims for key in claim.keys + claim.null_keys}
    assert needed <= set(result.summary)
    assert [claim["text"] for claim in result.run["claims"] if claim["verdict"] == "failed"] == []
    assert all(figure.get_label() for figure in experiment.module.figures(result).values())
    return result.summary


@pytest.fixture(scope="module")
def anatomy():
    return olf.bulb(radius_um=150, granules_per_mitral=10).anatomy


def dense(anatomy):
    pairs, joined = anatomy.pairs(), np.zeros((len(anatomy.mitral), len(anatomy.granule)))
    joined[pairs.mitral, pairs.granule] = 1
    return joined


def test_single_cells_fire_as_their_parameters_imply():
    authors, paper = (checked("cells", {"bulb.parameters": name}) for name in ("authors", "paper"))
    assert authors["granule_rheobase_pa"] == pytest.approx((0.067 * 32 - 0.133) ** 2 / 0.268, abs=1)
    for key in ("mitral_highest_rate_hz", "granule_highest_rate_hz"):  # deeper reset, larger d
        assert paper[key] < authors[key]


@pytest.mark.parametrize("parameters", ["authors", "paper"])
def test_shared_granule_cells_fall_with_distance_unless_wiring_ignores_it(parameters):
    found = checked("connectivity", SMALL | {"bulb.parameters": parameters})
    assert found["shared_granules_per_mm"] < -10 * abs(found["shared_granules_per_mm_independent"])
    for cells in ("mitral", "granule"):  # S2 Fig: such wiring gives Gaussian degrees
        assert abs(found[f"{cells}_degree_skewness_independent"]) < 0.3
    assert found["mitral_degree_mean"] == pytest.approx(15 * found["granule_degree_mean"])


def test_overlaps_agree_with_a_dense_matrix(anatomy):
    settings = {"bulb.radius_um": 150, "bulb.granules_per_mitral": 10, "controls": False}
    found, joined = olf.run("kersen2022.connectivity", settings).summary, dense(anatomy)
    shared, home = joined @ joined.T, anatomy.mitral.glomerulus.to_numpy()
    for key, sisters in (("sister_overlap", True), ("non_sister_overlap", False)):
        expected = [
            shared[a, b] / shared[a, a]
            for a, b in permutations(range(len(home)), 2)
            if shared[a, a] and (home[a] == home[b]) == sisters
        ]
        assert found[key] == pytest.approx(np.mean(expected))


def test_matched_pairs_are_all_those_that_qualify(anatomy):
    joined, z = dense(anatomy), anatomy.mitral.z_um.to_numpy()
    typical = np.flatnonzero(abs(joined.sum(axis=1) - joined.sum(axis=1).mean()) <= 75)
    expected = {
        (a, b, joined[a] @ joined[b]) for a, b in combinations(typical, 2) if abs(z[a] - z[b]) <= 5
    }
    every, some = (
        list(
            matched_pairs(anatomy, PairSettings(most=most), 1)
            .drop(columns="distance_um")
            .itertuples(index=False)
        )
        for most in (2000, 10)
    )
    assert sorted(every) == sorted(expected)
    assert len(set(some) & expected) == 10


def test_fits_recover_known_parameters():
    distance = np.arange(50, 1200, 100)
    pairs = pd.DataFrame({"distance_um": distance, "drop": decay(distance, 9, 400, 2.2)})
    assert fit_decay(pairs, "drop") == pytest.approx((9, 400, 2.2))
    degree = pd.Series(stats.skewnorm.rvs(8, 20, 70, 20_000, random_state=1).round())
    assert fit_skew_normal(degree) == pytest.approx((8, 20, 70), rel=0.08)


def test_three_granule_cells_stand_for_all_those_of_a_pair(anatomy):
    exact = olf.BulbSettings(variability=0, noise_mv_per_ms=0, tolerance=0, delay_ms=0.1)
    pairs = matched_pairs(anatomy, PairSettings(), 1).nlargest(2, "shared_granules")
    merged = pair_circuits(anatomy, pairs, exact, "table2")
    found = olf.simulate(merged.with_parameters("mitral", I_e=[700, 750] * 2), duration_ms=120)
    cells, current = pairs[["first", "second"]].to_numpy()[1], np.zeros(len(anatomy.mitral))
    current[cells] = 700, 750
    whole = olf.bulb(exact, anatomy=anatomy).with_parameters("mitral", I_e=current)
    expected = olf.simulate(whole, duration_ms=120)
    free = olf.simulate(whole.without("granule"), duration_ms=120)
    for own, cell in zip((2, 3), cells, strict=True):
        times, truth, uninhibited = (
            select(result.spikes, population="mitral", cell=number).time_ms.tolist()
            for result, number in ((found, own), (expected, cell), (free, cell))
        )
        assert times == truth != uninhibited


def test_lateral_inhibition_falls_with_distance_and_is_weaker_with_table_2(monkeypatch):
    monkeypatch.delenv("OLF_NEST_DATA", raising=False)
    found = checked("lateral-inhibition", {"pairs.most": 60, "duration_ms": 500})
    assert found["drop_hz_per_mm_script"] < 2 * found["drop_hz_per_mm_table2"] < 0
    assert found["drop_hz_per_mm_script"] < -4 * abs(found["drop_hz_per_mm_independent"])


def test_fewer_granule_cells_give_a_faster_rhythm():
    found = checked("oscillations", {"trials": 1})
    assert found["peak_hz_5to1"] >= 35 > found["peak_hz_15to1"]
    assert found["theta_hz_15to1"] == pytest.approx(6, abs=2.5)
    assert found["odor_mitral_rate_hz_5to1"] > found["odor_mitral_rate_hz_15to1"]


def test_half_the_step_runs_each_part_as_its_own_experiment_would(tmp_path, monkeypatch):
    monkeypatch.delenv("OLF_NEST_DATA", raising=False)
    parts = {
        "oscillations": TINY | {"duration_ms": 300, "bulb.granules_per_mitral": 15},
        "lateral_inhibition": SMALL | {"pairs.most": 10, "duration_ms": 50},
        "decorrelation": TINY | {"odors": 2},
        "granule_feedback": TINY,
        "mitral_feedback": TINY | {"trials": 2},
    }
    experiment = find_experiment("kersen2022.time-step")
    found = olf.run(experiment.name, parts, out=tmp_path / "out")
    assert {k for c in experiment.claims for k in c.keys + c.null_keys} <= found.summary.keys()
    assert {own["bulb"]["step_ms"] for own in found.run["settings"].values()} == {0.05}
    alone = olf.run("kersen2022.mitral-feedback", parts["mitral_feedback"] | {"bulb.step_ms": 0.05})
    own = {key: found.summary[f"mitral_feedback_{key}"] for key in alone.summary}
    assert own == pytest.approx(alone.summary, nan_ok=True)
    assert "With steps of 0.05 ms" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_granule_cells_decorrelate_in_short_windows():
    found = checked("decorrelation", SMALL | {"odors": 4, "odor_share": 0.25, "sniffs": 2})
    assert found["decorrelation_5ms"] > max(0, found["decorrelation_100ms"])


def test_related_odors_are_identical_on_shared_glomeruli_alone(anatomy):
    bulb, home = olf.bulb(anatomy=anatomy), anatomy.mitral.glomerulus
    odors = setup.related_odors(bulb, [range(3), range(1, 4)], 400, 6, 1)
    first, second = (odor.parameters["mitral"] for odor in odors)
    for name in ("I_odor", "sniff_phase"):
        np.testing.assert_array_equal(first[name] == second[name], home.isin([1, 2]))
    means = pd.Series(first["I_odor"]).groupby(home).mean()
    assert means[:3].min() > 350 > 180 > means[3:].max()


def test_granule_feedback_inhibits_and_a_shared_baseline_correlates():
    found = checked("granule-feedback", SMALL | {"shares": [0.2]})
    assert found["rate_change_hz"] < 0
    # Two differences from one independent baseline of the same variance have r = 1/2.
    assert found["same_network_correlation_no_feedback"] == pytest.approx(0.5, abs=0.2)
    assert found["own_baseline_correlation_no_feedback"] == pytest.approx(0, abs=0.2)


def test_sparsely_connected_mitral_cells_gain_most():
    found = checked("mitral-feedback", SMALL | {"trials": 2})
    assert max(found["gain_degree_correlation_odor"], found["gain_degree_correlation_other"]) < -0.3


def test_added_granule_cells_decorrelate_odors():
    found = checked("neurogenesis", {"rounds": 1, "odors": 3})
    for mode in ("addition", "guided"):
        assert found[f"reduction_percent_{mode}"] > max(0, found["reduction_percent_control"])
    assert found["degree_change_correlation_activity"] > 0


def test_activity_based_replacement_removes_the_quietest_cells(anatomy):
    bulb, settings = olf.bulb(anatomy=anatomy), neurogenesis.ProtocolSettings()
    spikes = olf.simulate(bulb, olf.odor(bulb, 3, drive="current"), duration_ms=333).spikes
    counts = spike_counts(select(spikes, population="granule"), len(anatomy.granule), (167, 333))
    activity = neurogenesis._measure(spikes, bulb, ["odor 1", "none"], settings)["activity"]
    after = neurogenesis._one_round(bulb, "activity", activity, 0, settings, 1)
    alive = anatomy.granule.id.isin(after.anatomy.granule.id)
    assert alive.mean() == pytest.approx(0.75, abs=0.001)
    assert counts[~alive].max() <= counts[alive].min() < counts.max()


def test_skipped_rounds_and_a_resumed_run_change_nothing(tmp_path, monkeypatch):
    settings = TINY | {"rounds": 2, "odors": 2, "odor_share": 0.5, "modes": ["addition", "guided"]}
    every = olf.run("kersen2022.neurogenesis", settings | {"measure_every_round": True})
    assert every.correlations["round"].tolist() == [0, 1, 2] * 2
    np.testing.assert_equal(
        dict(every.replicates.iloc[0]), {k: every.summary[k] for k in every.replicates}
    )
    simulate, calls = neurogenesis.simulate, []

    def interrupted_once(*arguments, **keywords):
        calls.append(arguments[0].sizes)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return simulate(*arguments, **keywords)

    monkeypatch.setattr(neurogenesis, "simulate", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        olf.run("kersen2022.neurogenesis", settings, out=tmp_path / "out")
    resumed = olf.run("kersen2022.neurogenesis", settings, out=tmp_path / "out")
    np.testing.assert_equal(resumed.summary, every.summary)
    assert len(calls) == 5
    assert calls[-1]["granule"] == 5 * calls[-1]["mitral"]


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("decorrelation", {"odors": 60}, "the bulb has 44"),
        ("decorrelation", {"windows_ms": [5000]}, "raise sniffs"),
        ("oscillations", {"ratios": [20]}, "too few for 20:1"),
        ("oscillations", {"bulb.step_ms": 0.3, "bulb.delay_ms": 0.9}, "must divide 1 ms"),
        ("lateral-inhibition", {"bulb.variability": 0.1}, "identical cells"),
        ("lateral-inhibition", {"data": "no such folder"}, "has no distanceVector.mat"),
        ("lateral-inhibition", TINY | {"pairs.height_tolerance_um": 1e-9}, "No two mitral cells"),
        ("connectivity", {"bulb.granules_per_mitral": 0}, "no synapses"),
        ("connectivity", {"bulb.radius_um": 500_000}, "GB of memory"),
        ("neurogenesis", {"modes": ["guided", "guided"]}, "each mode once"),
        ("neurogenesis", {"bulb.granules_per_mitral": 0}, "needs granule cells"),
    ],
)
def test_impossible_settings_are_explained(name, settings, message):
    with pytest.raises(olf.InputError, match=message):
        olf.run(f"kersen2022.{name}", settings)
