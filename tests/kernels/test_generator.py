import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from resample_accessor.kernels import generator

KEYS = generator.streams(1, np.arange(2000))


def uniform_pvalue(codes, count):
    return stats.chisquare(np.bincount(codes.ravel(), minlength=count)).pvalue


def test_words_are_splitmix64s():
    # The published algorithm, in Python's own integers.
    state, expected = 1234567, []
    for _ in range(5):
        state = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        expected.append(z ^ z >> 31)
    assert generator.words(np.array([1234567], np.uint64), 5)[0].tolist() == expected


@pytest.mark.parametrize("bound", [2, 7, 100])
def test_bounded_draws_are_uniform_and_independent(bound):
    draws = generator.bounded(KEYS, np.full(200, bound))
    assert uniform_pvalue(draws, bound) > 1e-3
    assert uniform_pvalue(draws[:, ::2] * bound + draws[:, 1::2], bound**2) > 1e-3
    assert uniform_pvalue(draws[::2] * bound + draws[1::2], bound**2) > 1e-3


def test_rejection_removes_the_bias_of_a_large_bound():
    # Without it, a third of these values would be twice as likely as the others.
    assert uniform_pvalue(generator.bounded(KEYS, np.full(30, 3 * 2**30)) % 3, 3) > 1e-3


def test_neighbouring_seeds_share_no_stream():
    assert (
        len(
            {
                *KEYS,
                *generator.streams(2, np.arange(2000)),
                *generator.streams(1, np.arange(2000), generator.Purpose.NOISE),
            }
        )
        == 6000
    )


def test_continuous_and_poisson_draws_have_their_distributions():
    assert stats.kstest(generator.uniforms(KEYS, 20).ravel(), "uniform").pvalue > 1e-3
    assert stats.kstest(generator.normals(KEYS, 20).ravel(), "norm").pvalue > 1e-3
    observed = np.bincount(np.minimum(generator.poisson(KEYS, 100), 6).ravel())
    expected = np.append(stats.poisson.pmf(range(6), 1), stats.poisson.sf(5, 1)) * observed.sum()
    assert stats.chisquare(observed, expected).pvalue > 1e-3


@pytest.mark.parametrize("size", [1, 2, 5, 64, 65, 1000])
def test_a_shuffle_is_a_permutation_that_favours_no_place(size):
    shuffled = generator.permute(
        np.tile(np.arange(size), (300, 1)), np.array(size), KEYS[:300, None]
    )
    assert_array_equal(np.sort(shuffled), np.tile(np.arange(size), (300, 1)))
    if size > 1:
        assert uniform_pvalue(generator.permute(np.zeros(2000), np.array(size), KEYS), size) > 1e-3
