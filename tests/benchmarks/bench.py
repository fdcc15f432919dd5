"""Time the library beside plainer ways to do the same work. Run it with ``python3 run.py bench``."""

import argparse
import json
import os
import platform
import re
import resource
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

HERE = Path(__file__).parent
STORED = HERE.parent.parent / "book" / "data" / "benchmark.json"
#: Work that is quicker than this is repeated until so much time has passed, and the fastest run counts.
REPEAT_SECONDS = 6

#: The work, what it is set beside, their cases, the least ratio of their times, and the most memory in GB.
ROWS = [
    (
        "Exact response, 34 pulsars, ℓ = 52",
        "enterprise's anis_basis, nside 32",
        "exact 52",
        "enterprise",
        300,
        None,
    ),
    ("Exact response, 34 pulsars, ℓ = 52", "a loop of map2alm, nside 32", "exact 52", "healpy 32", 3, None),
    (
        "Exact response, 34 pulsars, ℓ = 250",
        "a loop of map2alm, nside 128",
        "exact 250",
        "healpy 128",
        3,
        None,
    ),
    (
        "From positions to M, ℓ = 52",
        "complex Fisher matrix and pinv",
        "windows",
        "literal windows",
        100,
        None,
    ),
    ("ℓ_res of uniform-34", "one SVD for each ℓ", "scan", "plain scan", 3, None),
    (
        "ptapower resolution nanograv-15yr",
        "bisection, a fresh SVD each step",
        "resolution",
        "bisection",
        5,
        4,
    ),
]
GROWTH = (120, 200)
GROWTH_MEMORY_GB = 8


def measure_here(name):
    sys.path.insert(0, str(HERE.parent))
    from cases import CASES

    times = []
    while sum(times) < REPEAT_SECONDS:
        start = time.perf_counter()
        answer = CASES[name]()
        times.append(time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps({"seconds": round(min(times), 4), "peak_gb": round(peak / 1e9, 2), "answer": answer}))


@cache
def measured(name):
    """Run a case in a process of its own, so that its peak memory is its own."""
    done = subprocess.run([sys.executable, __file__, "--case", name], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def compare(work, beside, ours, theirs, target, memory):
    ours, theirs = measured(ours), measured(theirs)
    ratio = theirs["seconds"] / ours["seconds"]
    if ours["answer"] != theirs["answer"]:
        sys.exit(f"{work}: the answers differ, {ours['answer']} and {theirs['answer']}")
    met = ratio >= target and ours["peak_gb"] <= (memory or float("inf"))
    print(
        f"{work}: {ours['seconds']:.3g} s in {ours['peak_gb']} GB\n"
        f"    beside {beside}: {theirs['seconds']:.3g} s in {theirs['peak_gb']} GB\n"
        f"    {ratio:.1f}×, target {target}×: {'met' if met else 'MISSED'}",
        flush=True,
    )
    return {
        "work": work, "beside": beside, "ours": ours, "theirs": theirs,
        "target": target, "memory_gb": memory, "met": met,
    }  # fmt: skip


def growth():
    small, large = runs = [
        {"pulsars": n, "pairs": n * (n - 1) // 2} | measured(f"{n} pulsars") for n in GROWTH
    ]
    ratios = {key: large[key] / small[key] for key in ("pairs", "seconds", "peak_gb")}
    met = max(ratios.values()) == ratios["pairs"] and large["peak_gb"] <= GROWTH_MEMORY_GB
    for run in runs:
        print(f"ℓ_eff at ℓ_rec = 70, {run['pulsars']} pulsars: {run['seconds']:.3g} s in {run['peak_gb']} GB")
    print(
        "    pairs {pairs:.2f}×, time {seconds:.2f}×, memory {peak_gb:.2f}×:".format(**ratios),
        "met" if met else "MISSED",
    )
    return {"runs": runs, "memory_gb": GROWTH_MEMORY_GB, "met": met}


def machine():
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{cores} cores of {model[1] if model else platform.machine()}, Python {platform.python_version()}"


def main():
    parser = argparse.ArgumentParser(prog="run.py bench", description=__doc__)
    parser.add_argument("--save", action="store_true", help="store the figures that the guide shows")
    parser.add_argument("--case", help="measure one case of cases.py, and print it as JSON")
    args = parser.parse_args()
    if args.case:
        return measure_here(args.case)
    print(machine())
    results = {"format": 1, "machine": machine(), "rows": [compare(*row) for row in ROWS], "growth": growth()}
    if args.save:
        STORED.write_text(json.dumps(results, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
