import numpy as np
import pytest
from scipy import stats

from crossbar import Stream
from crossbar.streams import _to_normal, philox


@pytest.mark.parametrize(
    ("counter_and_key", "expected"),
    [  # The known answers published with Random123.
        ([0] * 6, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([0xFFFFFFFF] * 6, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344, 0xA4093822, 0x299F31D0],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_gives_its_known_answers(counter_and_key, expected):
    assert list(philox(*map(np.uint64, counter_and_key))) == expected


@pytest.mark.parametrize("method", ["bits", "fractions", "uniform", "signs", "normal"])
def test_a_row_does_not_depend_on_how_it_is_asked_for(method):
    draw, far = getattr(Stream(1), method), 2**40
    whole = draw(far, (50, 37))
    assert np.array_equal(whole, np.vstack([draw(far + i, (1, 37)) for i in range(50)]))
    assert not np.array_equal(whole, draw(0, (50, 37)))
    assert not np.array_equal(whole, getattr(Stream(1, 1), method)(far, (50, 37)))


def test_the_transform_is_box_muller_out_to_its_last_bit(rng):
    """Sampling cannot reach 7σ, so the far tail is checked on chosen bits."""
    high = np.r_[0, 1, 2**32 - 1, (2 ** rng.uniform(0, 32, 128 * 400 - 3))].astype(np.uint32)
    rest = rng.integers(2**32, size=len(high), dtype=np.uint32)
    rest[0] = 0
    bits = np.hstack([high.reshape(-1, 128), rest.reshape(-1, 128)])
    _to_normal(bits.reshape(-1, 256))
    first, second = (half.ravel() for half in np.hsplit(bits.view(np.float32), 2))
    radius = np.sqrt(-2 * np.log((high + ((rest & 255) + 0.5) / 256) / 2**32))
    angle = ((rest.view(np.int32) >> 9) + 0.5) * np.pi / 2**23
    tolerance = np.where(radius > 0.1, 5e-6, 5e-4)  # Next to 1, a float32 has few values.
    assert (np.abs(first - radius * np.cos(angle) * np.where(rest & 256, -1, 1)) < tolerance).all()
    assert (np.abs(second - radius * np.sin(angle)) < tolerance).all()
    assert first.max() > 7.5


def test_normal_samples_have_normal_tails():
    edges, stream = np.array([1, 2, 3, 4, 4.5, 5, 5.5]), Stream(5)
    beyond = np.zeros(len(edges))
    for block in range(300):
        sizes = np.abs(stream.normal(1000 * block, (1000, 1000)))
        beyond[:2] += [np.count_nonzero(sizes > edge) for edge in edges[:2]]
        beyond[2:] += (sizes[sizes > 3][:, None] > edges[2:]).sum(axis=0)
    expected = 3e8 * 2 * stats.norm.sf(edges)
    assert (np.abs(beyond - expected) < 4 * np.sqrt(expected)).all()


def test_samples_have_their_distribution_and_are_uncorrelated():
    normal, uniform = Stream(2).normal(0, (20_000, 256)), Stream(3).uniform(0, (1000, 500))
    assert stats.kstest(normal[:2000].ravel(), "norm").pvalue > 1e-3
    assert stats.kstest(uniform.ravel(), "uniform", (-1, 2)).pvalue > 1e-3
    for values in (normal, normal**2):
        assert np.abs(np.corrcoef(values.T) - np.eye(256)).max() < 5.5 / np.sqrt(20_000)
    signs = Stream(4).signs(0, (1000, 100))
    assert set(np.unique(signs)) == {-1, 1}
    assert abs(signs.mean()) < 0.015
