import numpy as np
import pytest
from scipy import stats

from mse.chance.philox import philox
from mse.chance.streams import Streams

ONES = 0xFFFFFFFF


@pytest.mark.parametrize(
    ("key", "counter", "words"),
    [  # The known answers that Salmon et al. publish with Random123.
        ((0, 0), (0, 0, 0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ((ONES, ONES), (ONES,) * 4, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            (0xA4093822, 0x299F31D0),
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox_gives_the_published_answers(key, counter, words):
    assert philox.py_func(key, counter) == words


def test_draws_follow_their_distributions():
    streams = Streams(1, np.arange(5000))
    normals, uniforms = streams.normal("a", np.arange(4), 3), streams.uniform("a", np.arange(4), 3)
    assert stats.kstest(normals.ravel(), "norm").pvalue > 0.001
    assert stats.kstest(uniforms.ravel(), "uniform").pvalue > 0.001
    assert np.abs(np.corrcoef(normals.reshape(5000, -1).T) - np.eye(12)).max() < 0.06


def test_a_draw_depends_on_its_key_alone():
    whole = Streams(7, np.arange(10)).normal("x", np.arange(1990, 2000), 5)
    assert np.array_equal(Streams(7, np.array([8, 3])).normal("x", 1995, 3), whole[[8, 3], 5, :3])


def test_neighbouring_seeds_and_sources_share_no_replicate():
    draws = [Streams(seed, np.arange(1000)).normal(source) for seed in (1, 2) for source in ("x", "y")]
    assert len(np.unique(draws)) == 4000


@pytest.mark.parametrize("size", [1, 20, 100_000])
def test_multinomial_counts_are_binomial(size):
    chances, n = np.array([0.5, 0.0, 0.3, 0.2]), 4000
    counts = Streams(1, np.arange(n)).multinomial("m", 0, np.tile(7 * chances, (n, 1)), np.full(n, size))
    assert (counts.sum(axis=1) == size).all() and not counts[:, 1].any()
    variance = size * chances * (1 - chances)
    assert (np.abs(counts.mean(axis=0) - size * chances) <= 4 * np.sqrt(variance / n)).all()
    np.testing.assert_allclose(counts.var(axis=0), variance, rtol=0.1)


@pytest.mark.parametrize("shapes", [(0.05, 0.2), (3.0, 40.0)])
def test_dirichlet_shares_are_beta(shapes):
    weights = Streams(1, np.arange(4000)).dirichlet("d", 0, np.tile(shapes, (4000, 1)))
    assert stats.kstest(weights[:, 0] / weights.sum(axis=1), stats.beta(*shapes).cdf).pvalue > 0.001
