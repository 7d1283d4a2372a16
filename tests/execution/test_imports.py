import subprocess
import sys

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
