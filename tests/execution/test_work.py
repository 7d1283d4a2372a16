import weakref

import numpy as np
import pytest

from m5lgb.data.storage import Text
from m5lgb.execution.local import InTurn
from m5lgb.execution.work import Work


@pytest.mark.parametrize("torn", ["0.txt", "index.json"])
def test_saved_task_that_a_power_cut_tore_is_done_again(tmp_path, torn):
    calls = []

    def task(index):
        calls.append(index)
        return lambda threads: {"model": [Text.from_string(f"tree {index}")]}

    Work(folder=tmp_path).map("Fitting", "key", 2, task)
    next(tmp_path.glob(f"*-1/{torn}")).write_bytes(b"")
    results = Work(folder=tmp_path).map("Fitting", "key", 2, task)
    assert calls == [0, 1, 1]
    assert [result["model"][0].read() for result in results] == ["tree 0", "tree 1"]


def numbered(index):
    return lambda threads: {"sums": np.full(3, index)}


@pytest.mark.parametrize("saved", [None, 0, 3, 6])
def test_results_that_come_one_by_one_are_not_held_together(tmp_path, saved):
    work = Work(InTurn(1), None if saved is None else tmp_path)
    work.map("Summing", "key", saved or 0, numbered)
    given = []
    for index, result in enumerate(work.each("Summing", "key", 6, numbered)):
        assert result["sums"][0] == index
        given.append(weakref.ref(result["sums"]))
        assert sum(sums() is not None for sums in given) <= 2
    assert len(given) == 6


def test_results_keep_their_order_however_they_arrive():
    class Backwards:
        def run(self, tasks, count):
            return reversed([(name, task(1)) for name, task in tasks])

    results = Work(Backwards()).map("Summing", "key", 4, numbered)
    assert [result["sums"][0] for result in results] == [0, 1, 2, 3]
