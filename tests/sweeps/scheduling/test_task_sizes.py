import heapq

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from odesweep.sweeps.scheduling.task_sizes import TaskSizer, scattered


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.integers(0, 3000), st.integers(1, 70))
def test_parts_hold_every_item_once(count, parts):
    items = [scattered((count,), (index, parts)) for index in range(parts)]
    assert sorted(np.concatenate(items)) == list(range(count))
    assert np.ptp([len(part) for part in items]) <= 1


@pytest.mark.parametrize("side", [32, 45, 64])
@pytest.mark.parametrize("parts", [2, 4, 8])
def test_parts_cost_alike_where_cost_varies_across_the_grid(side, parts):
    down, across = np.indices((side, side)) / (side - 1)
    for cost in (14**down, 14**across, 14 ** (down * across), 1 + 13.0 * (across > 0.75)):
        shares = [cost.flat[scattered((side, side), (i, parts))].sum() for i in range(parts)]
        assert max(shares) < 1.1 * np.mean(shares)


def simulate(costs, rows, threads, **options):
    """Return the time at which the last thread ends, and the batches, for items of known cost."""
    sizer = TaskSizer(scattered(costs.shape), rows, **options)
    ends, batches = [(0.0, thread, None) for thread in range(threads)], []
    while ends:
        now, thread, finished = heapq.heappop(ends)
        if finished is not None:
            sizer.record(len(finished), costs[finished].sum())
        if (batch := sizer.take(threads, 1.0, 0.002)) is not None:
            batches.append(batch)
            heapq.heappush(ends, (now + costs[batch].sum(), thread, batch))
    assert sorted(np.concatenate(batches)) == list(range(len(costs)))
    return now, batches


@pytest.mark.parametrize("threads", [2, 8])
@pytest.mark.parametrize("seconds_per_item", [1e-3, 0.1, 100])
@pytest.mark.parametrize("cautious", [False, True])
def test_threads_finish_together(threads, seconds_per_item, cautious):
    costs = seconds_per_item * np.geomspace(1, 14, 512) / 5
    end, _ = simulate(costs, 64, threads, cautious=cautious)
    assert end < 1.06 * costs.sum() / threads


def test_a_cheap_sweep_on_one_thread_takes_two_calls_or_one_if_its_cost_is_known():
    costs = np.full(512, 3e-5)
    assert len(simulate(costs, 32, 1)[1]) == 2
    assert len(simulate(costs, 32, 1, seconds_per_row=1e-6)[1]) == 1


def test_costly_points_go_to_the_evaluator_some_hundreds_at_a_time():
    _, batches = simulate(np.full(64, 0.1), 64, 2, cautious=True)
    assert 4096 / len(batches) > 250


def test_very_costly_tiles_are_committed_one_by_one():
    _, batches = simulate(np.full(64, 600.0), 64, 1, cautious=True)
    assert {len(batch) for batch in batches} == {1}
