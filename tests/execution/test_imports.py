import subprocess
import sys

import pytest

PROGRAM = """
import gc
from m5lgb.execution.imports import uncollected
for _ in range(2):
    with uncollected():
        kept = [[] for _ in range(1000)], gc.isenabled()
    print(kept[1], gc.isenabled(), any(found is kept[0] for found in gc.get_objects()))
"""


def test_only_the_first_commands_imports_are_spared_the_collector():
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM], text=True)
    assert printed.splitlines() == ["False True False", "False True True"]


@pytest.mark.slow
@pytest.mark.parametrize("words", [[], ["--import", "json"]], ids=["alone", "with own code"])
def test_lightgbm_goes_without_scikit_learn_only_where_no_users_code_could_miss_it(words):
    program = """
import sys
from m5lgb.__main__ import main
assert main() == 0
import lightgbm
spared = {"sklearn", "pandas"}.isdisjoint(sys.modules)
import sklearn
print(spared, lightgbm.compat.SKLEARN_INSTALLED)
"""
    command = [sys.executable, "-c", program, "demo", "--cfg", "job", *words]
    printed = subprocess.check_output(command, text=True)
    assert printed.splitlines()[-1] == f"{not words} {bool(words)}"
