"""Time the library beside other ways to do the same work. Run it with ``python3 run.py bench``."""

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
from importlib import import_module
from pathlib import Path

from rows import ROWS

HERE = Path(__file__).parent
STORED = HERE.parent.parent / "book" / "data" / "benchmark.json"
#: Work that is quicker than this is repeated until so much time has passed, and the fastest run counts.
REPEAT_SECONDS = 4
_IN_TESTS = os.environ | {"PYTHONPATH": os.pathsep.join([str(HERE), str(HERE.parent)])}


def measure_here(name):
    sys.path.insert(0, str(HERE.parent))
    module, _, case = name.partition(": ")
    cases = import_module(module)
    work, times = cases.CASES[case], []
    while sum(times) < REPEAT_SECONDS:
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    peak_gb = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
    seconds = min(getattr(cases, "TIMES", {}).get(case, times)) * getattr(cases, "SCALES", {}).get(case, 1)
    print(json.dumps({"seconds": round(seconds, 5), "peak_gb": round(peak_gb, 2), "answer": answer}))


@cache
def measured(name):
    """Run a case in a process of its own, so that its peak memory is its own."""
    if name.startswith("cases_timing"):
        subprocess.run(
            [sys.executable, "-c", "import cases_timing; cases_timing.prepare()"], env=_IN_TESTS, check=True
        )
    done = subprocess.run([sys.executable, __file__, "--case", name], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def compare(row):
    ours, theirs = measured(row.ours), row.theirs and measured(row.theirs)
    print(f"{row.work}: {ours['seconds']:.3g} s in {ours['peak_gb']} GB", flush=True)
    if theirs:
        if row.same_answer and ours["answer"] != theirs["answer"]:
            sys.exit(f"{row.work}: the answers differ, {ours['answer']} and {theirs['answer']}")
        ratio = theirs["seconds"] / ours["seconds"]
        print(f"    beside {row.beside}: {theirs['seconds']:.3g} s in {theirs['peak_gb']} GB, {ratio:.3g}×")
    return {"work": row.work, "beside": row.beside, "ours": ours, "theirs": theirs}


def machine():
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{cores} cores of {model[1] if model else platform.machine()}, Python {platform.python_version()}"


def main():
    parser = argparse.ArgumentParser(prog="run.py bench", description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the rows whose work has one of these words")
    parser.add_argument("--save", action="store_true", help="store the figures that the guide shows")
    parser.add_argument("--case", help="measure one case, named as in rows.py, and print it as JSON")
    args = parser.parse_args()
    if args.case:
        return measure_here(args.case)
    print(machine())
    results = {}
    for row in (row for row in ROWS if any(word in row.work for word in args.words or [""])):
        if missing := row.needs():
            print(f"{row.work}: skipped, for lack of {missing}")
        else:
            results[row.work, row.beside] = compare(row)
    if args.save:
        old = json.loads(STORED.read_text(encoding="utf-8"))
        kept = {(row["work"], row["beside"]): row for row in old["rows"] if old["machine"] == machine()}
        rows = [found for row in ROWS if (found := (kept | results).get((row.work, row.beside)))]
        stored = {"format": 1, "machine": machine(), "rows": rows}
        STORED.write_text(json.dumps(stored, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
