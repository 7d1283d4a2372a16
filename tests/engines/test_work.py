import pytest

from m5lgb.data.storage import Text
from m5lgb.engines.work import Work


@pytest.mark.parametrize("torn", ["0.txt", "index.json"])
def test_saved_task_that_a_power_cut_tore_is_done_again(tmp_path, torn):
    calls = []

    def task(index):
        calls.append(index)
        return lambda threads: {"model": [Text.of(f"tree {index}")]}

    Work(folder=tmp_path).map("Fitting", "key", 2, task)
    next(tmp_path.glob(f"*-1/{torn}")).write_bytes(b"")
    results = Work(folder=tmp_path).map("Fitting", "key", 2, task)
    assert calls == [0, 1, 1]
    assert [result["model"][0].read() for result in results] == ["tree 0", "tree 1"]
