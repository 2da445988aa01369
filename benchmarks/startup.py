"""The time that importing opframe takes."""

import subprocess
import sys

from harness import Scoreboard, run


def import_seconds(module: str) -> float:
    script = f"import time; start = time.time(); import {module}; print(time.time() - start)"
    return float(subprocess.check_output([sys.executable, "-c", script]))


def importing(board: Scoreboard) -> None:
    """import opframe, against import pylops, in fresh processes"""
    pairs = [(import_seconds("opframe"), import_seconds("pylops")) for _ in range(5)]
    ours, theirs = map(min, zip(*pairs, strict=True))
    print(f"  opframe: {ours:.3f} s; pylops: {theirs:.3f} s")
    board.at_most("relative time", ours / theirs, 1.3)


if __name__ == "__main__":
    run(importing)
