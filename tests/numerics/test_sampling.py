import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daskcore.numerics.lewis import fit_lewis_form
from daskcore.numerics.norms import lp_norm
from daskcore.numerics.planes import Plane
from daskcore.numerics.sampling import draw, inclusion_probabilities, with_certain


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


@pytest.mark.parametrize(("size", "stays"), [(10, True), (5, False)])
def test_certain_rows_stay_so_while_there_is_room_beside_new_ones(size, stays):
    before = inclusion_probabilities(np.append([1e6, 1e6], np.ones(98)), size)
    after = with_certain(before, np.array([50, 60, 70]), size)
    assert (after[[50, 60, 70]] == 1).all() and after.sum() == pytest.approx(size)
    assert (after[:2] == 1).all() == stays and after.min() > 0


def test_periodic_data_does_not_resonate_with_the_draw():
    chosen = draw(np.full(70_000, 1 / 7), np.random.default_rng(0))
    assert np.bincount(chosen % 7, minlength=7).min() > 1200


def test_norms_neither_overflow_nor_cancel():
    assert lp_norm(np.array([3e200, 4e200]), 2) == pytest.approx(5e200)
    rows = np.array([[1e8, 0, 3e-4], [0, 1e8, 0]])
    np.testing.assert_allclose(Plane(np.eye(3)[:2]).distances(rows), [3e-4, 0])


@pytest.mark.parametrize("p", [1, 3])
@pytest.mark.parametrize("offset", [0, 1e9])
@pytest.mark.parametrize("is_aliased", [False, True])
def test_single_precision_scores_agree_with_double(p, offset, is_aliased):
    rng = np.random.default_rng(0)
    rows = rng.standard_t(3, size=(70_001, 4)) * [1, 1e-8, 1e6, not is_aliased] + [offset, 0, 0, 0]
    weights = rng.uniform(0.5, 2, len(rows))
    form = fit_lewis_form(rows[:500], weights[:500] * 140, p, affine=True)
    rows[1000, 3], rows[-1, 1] = 1e-3, 1e60  # one may leave the span, one overflows float32
    (scores, moments), (quick, quick_moments) = (
        form.score(rows, weights),
        form.quick_score(rows, weights),
    )
    assert not np.array_equal(quick, scores)
    np.testing.assert_allclose(quick, scores, rtol=1e-3)
    np.testing.assert_allclose(quick_moments, moments, atol=1e-4)


@pytest.mark.parametrize("score", ["score", "quick_score"])
def test_rows_outside_the_span_add_nothing_to_the_moments(score):
    rows = np.column_stack([np.random.default_rng(0).normal(size=3000), np.zeros(3000)])
    form = fit_lewis_form(rows[:300], np.full(300, 10.0), 1, affine=True)
    scores, moments = getattr(form, score)(np.vstack([rows, rows[:500] + np.eye(2)[1]]), None)
    assert np.all(scores[3000:] == 1)
    np.testing.assert_allclose(moments, form.score(rows, None)[1], atol=1e-4)
