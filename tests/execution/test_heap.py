import os
import platform
import subprocess
import sys

import pytest

# A command that stops at its settings, and then four threads that each take memory.
THREADS_AFTER_A_COMMAND = """
import ctypes, threading
from m5lgb.train import main

main(["no_such_setting=1"])
together = threading.Barrier(4)
threads = [threading.Thread(target=lambda: (bytearray(9999), together.wait())) for _ in range(4)]
for thread in threads:
    thread.start()
for thread in threads:
    thread.join()
ctypes.CDLL(None).malloc_stats()
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc has arenas")
@pytest.mark.parametrize(("asked", "arenas"), [({}, 1), ({"MALLOC_ARENA_MAX": "3"}, 3)])
def test_a_commands_threads_share_one_arena_unless_told_otherwise(asked, arenas, tmp_path):
    others = {name: value for name, value in os.environ.items() if name != "MALLOC_ARENA_MAX"}
    command = [sys.executable, "-c", THREADS_AFTER_A_COMMAND]
    done = subprocess.run(
        command, env=others | asked, cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert done.stderr.count("Arena ") == arenas
