"""Keeps a benchmark's table in results/, from which the manual's tables are made."""

import json
import subprocess
from collections.abc import Sequence
from pathlib import Path

from m5lgb.ui.tables import Table
from m5lgb.ui.terminal import show

ROOT = Path(__file__).parents[2]


def record(name: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    show(Table(name, header, rows))
    lines = ",\n  ".join(json.dumps(list(row), ensure_ascii=False) for row in rows)
    head = f'"commit": "{_commit()}",\n "header": {json.dumps(list(header))}'
    text = f'{{{head},\n "rows": [\n  {lines}]}}\n'
    (ROOT / "results" / f"{name}.json").write_text(text, encoding="utf-8")


def _commit() -> str:
    """Marked as dirty if the code differs from it. Other results and the manual may."""

    def git(*words: str) -> str:
        return subprocess.check_output(["git", *words], cwd=ROOT, text=True).strip()

    changed = git("status", "--porcelain", "src", "conf", "features", "scripts/benchmarks")
    return git("rev-parse", "--short", "HEAD") + "-dirty" * bool(changed)
