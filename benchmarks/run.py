"""Times qnopt as whole processes, each run cold.

python benchmarks/run.py [NAME ...] [--runs 3]    beside the scripts of rivals.py
python benchmarks/run.py --growth [NAME ...]      beside itself at ten times the size
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import geometric_mean, median
from typing import NamedTuple

HERE = Path(__file__).parent
PROBLEMS = {path.stem: path for path in sorted((HERE / "problems").glob("*.yaml"))}
QNOPT = [str(Path(sys.executable).with_name("qnopt"))]


class Run(NamedTuple):
    seconds: float
    megabytes: float
    printed: object


def essentials(path):
    printed = json.loads(Path(path).read_text())
    if not isinstance(printed, dict):
        return printed
    return {key: printed[key] for key in ("status", "objective", "iterations", "seconds")}


def timed(words, read=True):
    with tempfile.NamedTemporaryFile() as output:
        began = time.perf_counter()
        child = subprocess.Popen(words, stdout=output, stderr=subprocess.DEVNULL)
        peak = os.wait4(child.pid, 0)[2].ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        seconds = time.perf_counter() - began
        if not read:
            return Run(seconds, peak, None)
        # Read in another process, or the next child would inherit this one's peak memory.
        with ProcessPoolExecutor(1) as reader:
            return Run(seconds, peak, reader.submit(essentials, output.name).result())


def median_times(pairs):
    """Return the median seconds of each side of these pairs of runs, and the median ratio."""
    first, second = (median(pair[k].seconds for pair in pairs) for k in (0, 1))
    return first, second, median(a.seconds / b.seconds for a, b in pairs)


def solved(name, *flags):
    run = timed([*QNOPT, "solve", str(PROBLEMS[name]), "--json", *flags])
    if run.printed["status"] != "optimal":
        sys.exit(f"{name} ended as {run.printed['status']}")
    return run


def race(names, runs):
    print("| problem | qnopt | rival | time ratio | qnopt | rival | memory ratio |")
    print("| --- |" + " ---: |" * 6)
    ratios = []
    for name in names:
        pairs = [
            (solved(name), timed([sys.executable, str(HERE / "rivals.py"), name]))
            for _ in range(runs)
        ]
        ours, theirs = pairs[0][0].printed["objective"], pairs[0][1].printed
        if abs(ours - theirs) > 1e-5 * max(1, abs(theirs)):
            sys.exit(f"{name}: our objective is {ours}, the rival's {theirs}")
        cells = []
        for k, form in enumerate(("{:.2f} s", "{:.0f} MB")):
            cells += [form.format(median(pair[side][k] for pair in pairs)) for side in (0, 1)]
            cells.append(f"{median(a[k] / b[k] for a, b in pairs):.2f}")
        ratios.append(median(a.seconds / b.seconds for a, b in pairs))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    print(f"\nGeometric mean of the time ratios: {geometric_mean(ratios):.2f}")
    commands = [*QNOPT, "--help"], [sys.executable, "-c", "import scipy.optimize"]
    ours, theirs = (median(timed(each, False).seconds for _ in range(5)) for each in commands)
    print(f"qnopt --help: {ours:.2f} s; importing scipy.optimize: {theirs:.2f} s")


def growth(names, runs):
    print("| problem | N | larger N | time per iteration | memory |")
    print("| --- |" + " ---: |" * 4)
    for name in names:
        if found := re.search(r"^  N: (\d+)$", PROBLEMS[name].read_text(), re.MULTILINE):
            size = int(found[1])
            larger = round(size * (10**0.5 if name == "membrane" else 10))  # its N is a side
            pairs = [
                [solved(name, "--set", f"N={each}") for each in (size, larger)] for _ in range(runs)
            ]
            seconds = median(per_iteration(large) / per_iteration(small) for small, large in pairs)
            memory = median(large.megabytes / small.megabytes for small, large in pairs)
            print(
                f"| {name} | {size:,} | {larger:,} | {seconds:.1f}x | {memory:.1f}x |", flush=True
            )


def per_iteration(run):
    return run.printed["seconds"]["solve"] / run.printed["iterations"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(PROBLEMS))
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--growth", action="store_true")
    given = parser.parse_args()
    chosen = given.names or list(PROBLEMS)
    (growth if given.growth else race)(chosen, given.runs)
