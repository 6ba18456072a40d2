import hashlib
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from references.contacts import plain_wiring
from scipy import integrate, stats

from olf_nest.anatomy import generator as generating
from olf_nest.anatomy.contacts import cone_table, dendrite_table, overlap_length, rough_arcs, wire
from olf_nest.anatomy.controls import distance_independent_anatomy, periodic_anatomy
from olf_nest.anatomy.generator import add_granules, generate_anatomy, regrow_granules
from olf_nest.anatomy.placement import EPL_FLOOR_UM, RULES, spine_budget
from olf_nest.anatomy.reach import CERTAIN, ReachIndex, grade_pairs
from olf_nest.anatomy.stream import borrowed, draw
from olf_nest.seeds import generator


@pytest.fixture(scope="module", params=["authors", "paper"])
def parameters(request):
    return request.param


@pytest.fixture(scope="module")
def anatomy(parameters):
    return generate_anatomy(150, 3, 15, parameters)


def dendrite(radius, peak, centre):
    """r_m, α, k and tan m of a cell with 1,000 µm of dendrite."""
    cell = {"x_um": 0, "y_um": 0, "z_um": 0, "radius_um": radius, "dendrite_um": 1000}
    cell |= {"peak_fraction": peak, "centre_density": centre}
    return tuple(dendrite_table(pd.DataFrame([cell]))[0, 3:7])


dendrites = st.builds(dendrite, st.floats(75, 800), st.floats(0.2, 0.3), st.floats(1 / 3, 0.8))


def length_by_rays(s, r_g, r_m, alpha, k, tan_m):
    """Eq 38 in the paper's order: along each ray from the soma, then over its angle."""

    def along(angle):
        half_chord = math.sqrt(max(0, r_g**2 - (s * math.sin(angle)) ** 2))
        near, far = np.clip(s * math.cos(angle) + np.array([-half_chord, half_chord]), 0, r_m)
        return alpha * (math.atan(k * far - tan_m) - math.atan(k * near - tan_m)) / math.pi

    widest = math.asin(r_g / s) if s > r_g else math.pi
    return integrate.quad(along, 0, widest, points=np.linspace(0, widest, 40), limit=500)[0]


def cross_sections(anatomy, mitral, granule):
    """Height in the cone (0 to 1), centre and radius of granule cells at mitral cells' heights."""
    cone = anatomy.granule.iloc[granule]
    z, top = cone.z_um.to_numpy(), cone.top_z_um.to_numpy()
    up = (anatomy.mitral.z_um.to_numpy()[mitral] - z) / (top - z)
    vertex, face = cone[["x_um", "y_um"]].to_numpy(), cone[["top_x_um", "top_y_um"]].to_numpy()
    return up, vertex + up[:, None] * (face - vertex), up * cone.radius_um.to_numpy()


def test_the_overlap_integral_agrees_with_quadrature():
    """Its eight nodes, on which seeds rely, are a few percent off for rare shapes."""
    errors = []
    least, most = (75, 0.2, 1 / 3, 2, 0.001), (800, 0.3, 0.8, 170, 0.98)
    for *shape, r_g, apart in generator(1).uniform(least, most, (100, 5)):
        cell = dendrite(*shape)
        pair = apart * (r_g + cell[0]), r_g, *cell
        errors.append(abs(overlap_length(*pair) / length_by_rays(*pair) - 1))
    assert np.median(errors) < 1e-4
    assert np.quantile(errors, 0.95) < 5e-3
    assert max(errors) < 0.06


def test_a_covered_mitral_cell_has_all_its_dendrite_inside():
    assert overlap_length(20.0, 150.0, *dendrite(100, 0.25, 0.5)) == pytest.approx(1000)


@given(dendrites, st.integers(0, 1000))
def test_the_rough_integral_is_near_enough_to_settle_a_contact(cell, seed):
    rng, (r_m, alpha, k, tan_m) = np.random.default_rng(seed), cell
    r_g = rng.uniform(0.1, 170, 300)
    s = np.concatenate([[0, r_g[1]], rng.random(298) ** 2 * (r_g[2:] + r_m)])
    pairs, arcs = np.array(np.broadcast_arrays(s, r_g, *cell)), np.empty(len(s))
    rough_arcs(pairs, len(s), arcs)
    circles = alpha * (np.arctan(k * np.clip(r_g - s, 0, r_m) - tan_m) + np.arctan(tan_m))
    exact = [overlap_length(*pair) for pair in pairs.T]
    np.testing.assert_allclose(circles + arcs, exact, rtol=1e-7, atol=1e-12)


@given(dendrites, st.floats(25, 170), st.floats(1, 1e4), st.integers(0, 1000))
def test_a_grade_is_never_below_the_chance_of_a_contact(cell, face, spines, seed):
    rng, count = np.random.default_rng(seed), 300
    up = np.concatenate([[0.5, 1 - 1e-9, 1], rng.uniform(0.01, 1.1, count - 3)])
    s = np.append(0, 1.1 * rng.random(count - 1) ** 2) * (up * face + cell[0])
    table = np.column_stack(np.broadcast_arrays(s, 0, 128 * up, *cell, 1000))
    cone = np.array([[0, 0, 0, 0, 0, 128, face, spines]])
    lookup = np.zeros(1, int), np.array([0, count]), np.arange(count, dtype=np.int32)
    grades, _ = grade_pairs(cone, *lookup, table, np.full(count, 7.0))
    overlap = (up < 1) & (s < up * face + cell[0])
    np.testing.assert_array_equal(grades > 0, overlap)
    length = np.array([overlap_length(*pair, *cell) for pair in zip(s, up * face, strict=True)])
    per_um = 7 * 6 * spines * (1 - up) / (np.pi * face**2 * 128 * up)
    assert (grades / CERTAIN >= -np.expm1(-per_um * length))[overlap].all()


def test_a_borrowed_stream_is_numpys_own():
    ours, numpys = generator(5), generator(5)
    for rng in (ours, numpys):
        rng.random(dtype=np.float32)  # leaves half a word for later
    with borrowed(ours) as words:
        for expected in numpys.random(2000):
            found, words[:] = draw(tuple(words))
            assert found == expected
    assert ours.bit_generator.state == numpys.bit_generator.state
    with pytest.raises(TypeError, match="PCG64"), borrowed(np.random.Generator(np.random.SFC64())):
        pass


@pytest.mark.parametrize("images", [1, 2])
@pytest.mark.parametrize("by_area", [False, True])
def test_wiring_gives_the_synapses_of_a_plain_loop(anatomy, images, by_area):
    owners = np.repeat(np.arange(len(anatomy.mitral)), images)
    table = dendrite_table(anatomy.mitral)[owners]
    table[:, 0] += 90 * (np.arange(len(table)) % images)
    born, index = anatomy.granule.iloc[::60], ReachIndex(table, 150, 220)
    cells = cone_table(born), np.resize([5, 500], len(born))
    lookup = index.squares(born), index.start, index.cells
    ours, plain = ([table, owners, anatomy.mitral_degree, by_area, generator(2)] for _ in range(2))
    degree, *synapses = wire(*cells, *lookup, *ours)
    expected = pd.DataFrame(plain_wiring(*cells, *plain))
    assert (degree == cells[1]).any() and (degree < cells[1]).any()
    np.testing.assert_array_equal(np.repeat(np.arange(len(born)), degree), expected[0])
    for column, found in enumerate(synapses, 1):
        np.testing.assert_array_equal(found, expected[column].to_numpy(found.dtype))
    np.testing.assert_array_equal(ours[2], plain[2])
    assert ours[-1].random() == plain[-1].random()


def test_the_index_misses_no_pair_that_touches():
    wide = generate_anatomy(900, 1, 0.02)
    index = ReachIndex(dendrite_table(wide.mitral), 900, 170 + 50)
    everyone, somata = np.arange(len(wide.mitral)), wide.mitral[["x_um", "y_um"]].to_numpy()
    for cell, square in enumerate(index.squares(wide.granule)):
        _, centre, radius = cross_sections(wide, everyone, np.full(len(everyone), cell))
        touching = np.hypot(*(centre - somata).T) < radius + wide.mitral.radius_um
        listed = index.cells[index.start[square] : index.start[square + 1]]
        assert np.isin(everyone[touching], listed).all()
    assert len(index.cells) < 0.7 * len(everyone) * (len(index.start) - 1)


def test_pairs_are_joined_with_the_probability_of_eq_7():
    bare = generate_anatomy(150, 1, 0)
    cone = {"x_um": 20.0, "y_um": 0.0, "z_um": 60.0, "top_x_um": 50.0, "top_y_um": 10.0}
    cone |= {"top_z_um": 160.0, "radius_um": 100.0, "spines": 250.0}  # more than it can use

    def place(cells, first_id):
        return pd.DataFrame({"id": first_id + np.arange(cells), **cone})

    count = 1500
    grown = generating.join_granules(bare, count, place, RULES["authors"], generator(1))
    everyone = np.arange(len(bare.mitral))
    up, centre, radius = cross_sections(grown, everyone, np.zeros_like(everyone))
    apart = np.hypot(*(centre - bare.mitral[["x_um", "y_um"]].to_numpy()).T)
    shapes = dendrite_table(bare.mitral)[:, 3:7]
    length = np.array(
        [overlap_length(*pair, *shape) for *pair, shape in zip(apart, radius, shapes, strict=True)]
    )
    density = np.maximum(0, 6 * 250 * up * (1 - up) / 100) / (np.pi * radius**2)  # Eqs 32, 36
    sheath, expected = 2.32 * np.pi * bare.mitral.dendrite_um.to_numpy(), np.zeros(len(everyone))
    for _ in range(count):
        expected += 1 - np.exp(-2.32 * np.pi * density * length * (1 - 0.58 * expected / sheath))
    assert grown.granule_degree.max() < 250
    assert not grown.mitral_degree[expected == 0].any()
    deviations = (grown.mitral_degree - expected) / np.sqrt(1 + expected * (1 - expected / count))
    assert np.abs(deviations).max() < 4.5
    assert grown.mitral_degree.sum() == pytest.approx(expected.sum(), rel=0.01)


def test_granule_cells_keep_to_their_spine_budgets(anatomy):
    budget = spine_budget(anatomy.granule)
    assert (anatomy.granule_degree >= 1).all()
    assert (anatomy.granule_degree <= budget).all()
    assert not anatomy.pairs().duplicated(["mitral", "granule"]).any()
    assert len(anatomy.granule) == 15 * len(anatomy.mitral)


def test_a_cell_with_too_many_partners_keeps_a_random_subset():
    bare = generate_anatomy(300, 1, 0)
    alike = bare.mitral.assign(z_um=EPL_FLOOR_UM + 30, radius_um=800.0, dendrite_um=1e9)
    crowded = add_granules(replace(bare, mitral=alike), 1000, 1)
    np.testing.assert_array_equal(crowded.granule_degree, spine_budget(crowded.granule))
    assert stats.chisquare(crowded.mitral_degree).pvalue > 0.01


def test_the_budget_is_the_spines_above_the_mitral_layer(anatomy):
    cells = anatomy.granule.head(20)
    for cell, budget in zip(cells.itertuples(), spine_budget(cells), strict=True):
        parabola = np.polynomial.Polynomial.fromroots([cell.z_um, cell.top_z_um]).integ()
        above, whole = parabola(cell.top_z_um) - parabola(np.array([EPL_FLOOR_UM, cell.z_um]))
        assert budget == math.floor(cell.spines * above / whole)


def test_synapses_lie_in_both_discs(anatomy):
    pairs = anatomy.pairs()
    up, centre, radius = cross_sections(anatomy, pairs.mitral, pairs.granule)
    assert ((up > 0) & (up < 1)).all()
    assert (np.hypot(*(pairs[["x_um", "y_um"]].to_numpy() - centre).T) <= radius + 1e-3).all()
    assert (pairs.distance_um <= anatomy.mitral.radius_um.to_numpy()[pairs.mitral] + 1e-3).all()


def test_only_the_authors_rules_keep_cells_inside_the_rim(anatomy, parameters):
    faces = np.hypot(anatomy.granule.top_x_um, anatomy.granule.top_y_um) + anatomy.granule.radius_um
    somata = np.hypot(anatomy.mitral.x_um, anatomy.mitral.y_um)
    assert (faces.max() <= 150) == (somata.max() <= 150) == (parameters == "authors")


def test_a_seed_gives_the_wiring_that_it_always_gave(anatomy, parameters):
    digest = hashlib.sha256(anatomy.pair_mitral.tobytes()).hexdigest()[:12]
    assert digest == {"authors": "3c82f2740a11", "paper": "7855ec787fe5"}[parameters]


def test_regrowing_keeps_the_mitral_cells_and_nearly_their_degrees(anatomy, parameters):
    other = regrow_granules(anatomy, len(anatomy.granule), 9, parameters)
    assert other.mitral.equals(anatomy.mitral)
    assert not np.isin(other.granule.x_um, anatomy.granule.x_um).any()
    assert np.corrcoef(other.mitral_degree, anatomy.mitral_degree)[0, 1] > 0.99


def test_numbering_by_place_keeps_each_cells_pairs(anatomy, parameters):
    grown = add_granules(anatomy, 200, 1, parameters)
    expected = grown.select_granules(
        np.lexsort((grown.granule.top_y_um, grown.granule.top_x_um // 100))
    )
    found = add_granules(anatomy, 200, 1, parameters, by_place=True)
    pd.testing.assert_frame_equal(found.granule, expected.granule, check_exact=True)
    pd.testing.assert_frame_equal(found.pairs(), expected.pairs(), check_exact=True)


def test_guided_cells_grow_under_their_mitral_cell(anatomy, parameters):
    cells = anatomy.mitral
    for host in (cells.z_um.idxmax(), np.hypot(cells.x_um, cells.y_um).idxmax()):
        near = (cells.index == host).astype(float)
        born = add_granules(anatomy, 50, 1, parameters, near=near).granule.tail(50)
        apart = np.hypot(born.x_um - cells.x_um[host], born.y_um - cells.y_um[host])
        assert apart.max() <= cells.radius_um[host] / 10
        assert born.top_z_um.min() > cells.z_um[host]


def test_distance_independent_wiring_is_binomial(anatomy):
    control = distance_independent_anatomy(anatomy, 1)
    chance = len(anatomy.pair_mitral) / len(anatomy.mitral) / len(anatomy.granule)
    for degree, partners in (
        (control.mitral_degree, len(anatomy.granule)),
        (control.granule_degree, len(anatomy.mitral)),
    ):
        assert degree.mean() == pytest.approx(partners * chance, rel=0.02)
        assert degree.std() == pytest.approx(stats.binom(partners, chance).std(), rel=0.15)
    assert not control.pairs().duplicated(["mitral", "granule"]).any()


def test_a_periodic_bulb_has_no_rim():
    def centre_over_rim(bulb):
        radius = np.hypot(bulb.granule.x_um, bulb.granule.y_um)
        return bulb.granule_degree[radius < 120].mean() / bulb.granule_degree[radius > 260].mean()

    torus, side = periodic_anatomy(300, 1, 4), 300 * math.sqrt(math.pi)
    assert centre_over_rim(torus) == pytest.approx(1, abs=0.1)
    assert centre_over_rim(generate_anatomy(300, 1, 4)) > 1.5
    pairs = torus.pairs()
    assert not pairs.duplicated(["mitral", "granule"]).any()
    _, centre, radius = cross_sections(torus, pairs.mitral, pairs.granule)
    offset = pairs[["x_um", "y_um"]].to_numpy() - centre
    assert (np.hypot(*((offset + side / 2) % side - side / 2).T) <= radius + 1e-3).all()
    assert (np.abs(offset).max(axis=1) > side / 2).mean() > 0.1


def test_selecting_granule_cells_keeps_their_pairs(anatomy):
    chosen, pairs = [40, 3, 7], anatomy.pairs()
    expected = pd.concat(pairs[pairs.granule == g].assign(granule=n) for n, g in enumerate(chosen))
    found = anatomy.select_granules(chosen).pairs()
    pd.testing.assert_frame_equal(found, expected.reset_index(drop=True), check_dtype=False)


def test_full_dendrites_are_reported():
    bare = generate_anatomy(60, 1, 0)
    unreachable = replace(bare, mitral=bare.mitral.assign(z_um=1000.0))
    with pytest.raises(ValueError, match="fewer granule cells"):
        add_granules(unreachable, 5000, 1)
