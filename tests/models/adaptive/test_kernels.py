"""The adaptive model's and the scores' compiled loops, against plain NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist
from windcore import _core
from windcore.data.samples import count_sorted, in_order
from windcore.models.adaptive.graph import weighted_sums
from windcore.models.adaptive.warp import to_quantiles, unwarp

seeds = st.integers(0, 1000)


def singles(rng, *shape):
    return rng.standard_normal(shape, dtype=np.float32)


@given(seeds, st.integers(1, 9), st.sampled_from([1, 2, 7, 100]))
def test_blocks_of_inputs_predict_as_whole_rows_would(seed, pairs, sites):
    rng = np.random.default_rng(seed)
    members = [[singles(rng, *s) / 3 for s in ((10, 32), (33, 16), (17, 16))] for _ in range(2)]
    places, whole, blocks = rng.permutation(9), np.empty((pairs, sites, 9)), []
    for own, shape in zip(
        np.split(places, 3), [(2, sites), (pairs, 1), (pairs, sites)], strict=True
    ):
        values, rows = singles(rng, *shape, 3), rng.integers(shape[0], size=pairs)
        whole[..., own] = values[rows]
        blocks.append((values, own.tolist(), rows.tolist()))

    def forward(layers, x):
        for at, layer in enumerate(layers):
            x = (x.clip(0) if at else x) @ layer[:-1] + layer[-1]
        return x

    expected = np.sort(np.mean([forward(layers, whole) for layers in members], axis=0))
    found = _core.predict(members, blocks, sites, 2).reshape(expected.shape)
    assert_allclose(found, expected, atol=2e-5)
    alone = [(values[rows[-1:]], own, [0]) for values, own, rows in blocks]
    assert np.array_equal(_core.predict(members, alone, sites, 1), found[-1])


@given(seeds)
def test_changes_become_shares_and_outcomes_become_scores(seed):
    rng = np.random.default_rng(seed)
    changes = np.sort(singles(rng, 50, 16))
    level, scale, growth = (least + rng.random((50, 1)) for least in (0, 0.05, 1))
    middle = np.median(changes, axis=1, keepdims=True)
    expected = unwarp(level + scale * (middle + growth * (changes - middle)))
    expected -= (0.004 - expected).clip(0, 0.004)
    to_quantiles(changes, level, scale, growth)
    assert_allclose(changes, expected, atol=2e-6)
    quantiles = np.cumsum(0.01 + rng.random((50, 16), dtype=np.float32), axis=1)
    scores = rng.uniform(-2.6, 2.6, 50)
    outcomes = [np.interp(z, _core.level_scores, q) for z, q in zip(scores, quantiles, strict=True)]
    assert_allclose(_core.normal_scores(quantiles, outcomes), scores, atol=1e-4)


@given(seeds, st.sampled_from([0, 1, 7, 8, 9, 77, 515, 1100]))
def test_weighted_sums_of_any_width(seed, width):
    rng = np.random.default_rng(seed)
    members, weights, values = (
        rng.integers(6, size=(4, 3)),
        singles(rng, 4, 3),
        singles(rng, 6, width),
    )
    found = weighted_sums(members, weights, values)
    assert_allclose(found, np.einsum("im,imw->iw", weights, values[members]), atol=1e-5)
    assert np.array_equal(weighted_sums(members, weights, values[:, -1:]), found[:, -1:])


@given(seeds, st.integers(2, 20))
def test_scores_get_their_spread_and_add_up_to_errors(seed, sites):
    rng = np.random.default_rng(seed)
    scores, weights = singles(rng, 30, 2, sites), rng.dirichlet(np.ones(sites))
    common, spread = np.array([0.5, -0.3]), np.array([0.8, 1.2])
    expected = scores + (common * (scores @ weights))[..., None]
    expected = (expected - expected.mean(axis=0)) / expected.std(axis=0, ddof=1) * spread[:, None]
    _core.spread_scores(flat := scores.reshape(30, -1), weights, common, spread)
    assert_allclose(scores, expected, atol=1e-4)
    quantiles = np.tile(0.5 + 0.2 * _core.level_scores, (2 * sites, 1)).astype(np.float32)
    outcomes = np.where(rng.random((2, sites)) < 0.2, np.nan, rng.random((2, sites)))
    errors = np.nansum(((0.5 + 0.2 * scores).clip(0, 1) - outcomes) * weights, axis=2)
    assert_allclose(
        _core.total_errors(flat, quantiles, outcomes.ravel(), weights), errors, atol=1e-6
    )


@given(seeds, st.integers(1, 40), st.integers(1, 6))
def test_distances_and_ranks(seed, count, size):
    samples = np.random.default_rng(seed).integers(-2, 3, (count, size)).astype(float)
    assert_allclose(_core.summed_distances(samples), pdist(samples).sum())
    for compare in (np.less, np.less_equal):
        assert np.array_equal(
            count_sorted(in_order(samples), compare), compare(samples, 0).sum(axis=0)
        )
