"""Rules, repeats and null models, on numbers whose verdicts are known."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

import olf_nest as olf
from olf_nest.running.claims import Claim, Measured


def outcome(claim, *runs):
    runs = [run if isinstance(run, Measured) else Measured(run) for run in runs]
    row = Claim(text="", **claim).judge(runs, "paper")
    assert (row["verdict"] == "not judged") == bool(row["reason"])
    return row["reason"] or row["verdict"]


@pytest.mark.parametrize(
    ("rule", "holding", "failing"),
    [
        ({"published": 10, "tolerance": 1}, 11, 8.9),
        ({"published": -10, "relative_tolerance": 0.2}, -11.9, -12.1),
        ({"published": 10, "above": 3}, 4, 3),
        ({"above": 0, "below": 1}, 0.5, 1.5),
    ],
)
def test_a_claim_is_judged_by_its_rule_and_only_at_its_scale(rule, holding, failing):
    found = [outcome({"key": "x", **rule}, {"x": x}) for x in (holding, failing, np.nan)]
    assert found == ["held", "failed", "cannot be computed"]
    claim = Claim(figure="1", text="", key="x", **rule)
    assert claim.judge({"x": holding}, "quick")["reason"] == "needs paper scale"
    assert claim.judge({}, "paper")["reason"] == "not measured"


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ((4, 5, 6), "held"),  # 5 ± 2.48
        ((1, 2, 3), "within the noise"),
        ((-9, 2, 3), "failed"),
        ((4, 5, np.nan), "cannot be computed"),
    ],
)
def test_seeds_and_replicates_must_hold_with_their_whole_interval(values, expected):
    claim = {"key": "x", "above": 0}
    assert outcome(claim, *({"x": x} for x in values)) == expected
    first, second = (Measured({"x": 99}, {"x": part}) for part in (values[:1], values[1:]))
    assert outcome(claim, first, second) == expected


def test_an_ordering_against_a_key_without_replicates_keeps_its_interval():
    run = Measured({"noisy": 1, "single": 0}, {"noisy": [5, -3, 4, -2]})
    assert outcome({"descending": ["noisy", "single"]}, run) == "within the noise"
    seeds = [Measured({"a": 1, "b": b}, {"a": [0.9, 1.1] * 4}) for b in (0, 1.2, 0.5)]
    row = Claim(text="", descending=["a", "b"]).judge(seeds, "paper")
    assert (row["reason"], row["repeats"]) == ("within the noise", 3)


def test_an_ordering_is_paired_and_a_p_value_must_hold_in_every_seed():
    runs = [{"a": level + step, "b": level} for level, step in ((0, 1), (50, 1.1), (100, 0.9))]
    assert outcome({"descending": ["a", "b"]}, *runs) == "held"
    row = Claim(text="", descending=["a", "b"]).judge(list(map(Measured, runs)), "paper")
    assert (row["measured"], row["repeats"]) == ("51, 50 (least step 0.7516 to 1.248)", 3)
    rule = {"key": "p", "above": 0.05, "every": True}
    found = [
        outcome(rule, {"p": 0.9}, {"p": a}, {"p": b}) for a, b in ((0.1, 0.06), (0.1, 0), (0, 0))
    ]
    assert found == ["held", "within the noise", "failed"]


def test_a_merged_claim_needs_all_its_rules_and_a_nan_hides_no_failure():
    claim = {"key": "a", "above": 0, "also": [{"key": "b", "below": 0}]}
    found = [
        outcome(claim, {"a": a, "b": b}) for a, b in ((1, -1), (1, 1), (np.nan, 1), (1, np.nan))
    ]
    assert found == ["held", "failed", "failed", "cannot be computed"]


@pytest.mark.parametrize("null", [{"suffix": "_cut"}, {"keys": ["x_cut"]}])
def test_a_claim_that_its_null_model_does_not_fail_is_no_evidence(null):
    claim = {"key": "x", "above": 1, "null": {"model": "no feedback", **null}}
    assert outcome(claim, {"x": 2, "x_cut": 0}) == "held"
    assert outcome(claim, {"x": 2, "x_cut": 2}) == "its null model passes too"
    assert outcome(claim, {"x": 0, "x_cut": 2}) == "failed"
    assert outcome(claim, {"x": 2}) == "its null model is not measured"


@pytest.mark.parametrize(
    ("cut", "expected"),
    [
        ((-0.1, 0, 0.2), "held"),  # a true zero, whose mean is above 0 by chance
        ((-3, -1, 2), "within the noise of its null model"),
        ((0.5, 0.6, 0.7), "its null model passes too"),
    ],
)
def test_a_null_model_is_judged_as_the_claim_is_and_must_lie_apart_from_it(cut, expected):
    claim = {"key": "x", "above": 0, "null": {"model": "no feedback", "suffix": "_cut"}}
    runs = [{"x": x, "x_cut": null} for x, null in zip((1.9, 2, 2.1), cut, strict=True)]
    assert outcome(claim, *runs) == expected


def test_a_null_model_whose_mean_meets_a_bound_passes_however_noisy():
    claim = {"key": "x", "above": 0.4, "null": {"model": "no feedback", "suffix": "_cut"}}
    runs = [{"x": 2, "x_cut": null} for null in (0.1, 0.5, 0.9)]
    assert outcome(claim, *runs) == "its null model passes too"


@pytest.mark.parametrize(
    ("tolerance", "expected"), [(0.4, "held"), (0.6, "its null model passes too")]
)
def test_a_table_that_one_constant_would_pass_is_no_evidence(tolerance, expected):
    first, second = (
        {"key": k, "published": p, "tolerance": tolerance} for k, p in (("a", 1), ("b", 2))
    )
    assert outcome(first | {"also": [second], "null": "constant"}, {"a": 1, "b": 2}) == expected


def test_no_constant_has_both_signs():
    claim = {"key": "a", "above": 0, "also": [{"key": "b", "below": 0}], "null": "constant"}
    assert outcome(claim, {"a": 1, "b": -1}) == "held"


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"kind": "guess"}, "ordering"),
        ({"null": "constant"}, "needs further rules"),
        ({"null": "no feedback"}, 'write { model = "no feedback"'),
        ({"null": {"model": "none"}}, "give null a suffix"),
        ({"null": {"model": "none", "keys": ["a", "b"]}}, "in place of x"),
        ({"also": [{"key": "y"}]}, "give one of"),
    ],
)
def test_a_malformed_claim_is_refused(more, message):
    with pytest.raises(ValidationError, match=message):
        Claim(text="", key="x", above=0, **more)


def test_replicates_are_the_columns_that_the_summary_names():
    table = pd.DataFrame({"rat": ["a", "b"], "x": [1, 2]})
    assert Measured.of(olf.Result({"replicates": table}, {"x": 1.5})).replicates == {"x": [1, 2]}
    with pytest.raises(olf.InputError, match="must have numbers"):
        Measured.of(olf.Result({"replicates": table}, {"rat": 2}))
