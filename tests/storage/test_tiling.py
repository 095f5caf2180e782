import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from odesweep.storage.tiling import Tiling, shape_of

shapes = st.lists(st.integers(1, 24), max_size=4).map(tuple)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(shapes, st.integers(1, 10**4))
def test_tiles_cover_every_point_once(shape, bytes_per_point):
    tiling = Tiling.choose(shape, bytes_per_point)
    covered = np.zeros(shape, int)
    for number in range(tiling.count):
        covered[tiling.box(number)] += 1
        assert tiling.points_in(np.array([number])) == math.prod(shape_of(tiling.box(number)))
    assert (covered == 1).all()


@settings(derandomize=True, max_examples=40, deadline=None)
@given(shapes, st.integers(0, 1), st.randoms(use_true_random=False))
def test_a_listing_gives_back_exactly_the_tiles_in_it(shape, extra_dims, random):
    tiling = Tiling.choose(shape, 8)
    chosen = {random.randrange(tiling.count) for _ in range(5)}
    names = [tiling.chunk_name(number, extra_dims) for number in chosen]
    last = tiling.chunk_name(tiling.count - 1, extra_dims)
    strays = ["zarr.json", last + ".ab12.partial", last + ".0", "c" + ".999" * max(len(shape), 1)]
    assert set(np.flatnonzero(tiling.named_in(names + strays, extra_dims))) == chosen


@pytest.mark.parametrize("shape", [(1000, 1000, 1000), (31623, 31623), (10**7, 100), (10,) * 9])
def test_a_billion_points_make_few_enough_chunks_to_list(shape):
    assert 1000 < Tiling.choose(shape, 33).count <= 10**5


def test_a_small_sweep_has_tiles_for_many_cores():
    assert Tiling.choose((32, 32), 33).count >= 64


def test_trajectories_shrink_the_tile():
    assert math.prod(Tiling.choose((1000, 1000), 80_000).tile) * 80_000 <= 16 * 2**20


def test_whole_axes_are_not_cut():
    assert Tiling.choose((5000, 40, 2), 33, whole=(0, 2)).tile == (5000, 1, 2)
