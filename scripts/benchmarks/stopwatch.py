"""`stopwatch.py FILE COMMAND...` writes a command's seconds and peak memory, if it succeeds.

A process's peak starts at its parent's, so the parent has to be one as small as this.
"""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

if __name__ == "__main__":
    file, *command = sys.argv[1:]
    start = time.perf_counter()
    if status := subprocess.call(command):
        sys.exit(status)
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    gib = peak.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    Path(file).write_text(json.dumps({"seconds": seconds, "gib": gib}))
