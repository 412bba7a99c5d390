import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daskcore.kernels.norms import lp_norm, subspace_distances
from daskcore.kernels.sampling import draw, inclusion_probabilities


@given(st.lists(st.floats(1e-30, 1e30), min_size=1, max_size=60), st.integers(1, 60))
def test_probabilities_follow_the_scores_and_fill_the_budget(scores, size):
    scores = np.array(scores)
    chances = inclusion_probabilities(scores, size)
    assert chances.sum() == pytest.approx(min(size, len(scores)))
    factors = (chances / scores)[chances < 1]
    if len(factors):
        np.testing.assert_allclose(chances, np.minimum(factors[0] * scores, 1), rtol=1e-9)


def test_each_row_is_drawn_with_its_probability():
    rng = np.random.default_rng(0)
    chances = inclusion_probabilities(rng.exponential(size=25) ** 2, 9)
    draws = [draw(chances, rng) for _ in range(5000)]
    assert {len(chosen) for chosen in draws} == {9}
    frequencies = np.bincount(np.concatenate(draws), minlength=25) / 5000
    assert np.all(np.abs(frequencies - chances) <= 4 * np.sqrt(chances * (1 - chances) / 5000))


def test_periodic_data_does_not_resonate_with_the_draw():
    chosen = draw(np.full(70_000, 1 / 7), np.random.default_rng(0))
    assert np.bincount(chosen % 7, minlength=7).min() > 1200


def test_norms_neither_overflow_nor_cancel():
    assert lp_norm(np.array([3e200, 4e200]), 2) == pytest.approx(5e200)
    rows = np.array([[1e8, 0, 3e-4], [0, 1e8, 0]])
    np.testing.assert_allclose(subspace_distances(rows, np.eye(3)[:2]), [3e-4, 0])
