"""Runs the chosen benchmarks, and prints their figures as Markdown."""

from __future__ import annotations

import argparse
import os
import platform
import re
import resource
from pathlib import Path

from bench import node_red
from bench.contestants import NODE_RED, STARTERS
from bench.rows import ROWS, Plan


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tools/bench/run", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW",
                        help=f"any of {', '.join(ROWS)}; all of them by default")
    parser.add_argument("--quick", action="store_true",
                        help="one round, a tenth of the size: a check, not a measurement")
    parser.add_argument("--only", action="append", choices=STARTERS,
                        help="run just this contestant; may be repeated")
    arguments = parser.parse_args()
    for row in arguments.rows:
        if row not in ROWS:
            parser.error(f"unknown row {row!r}; the rows are {', '.join(ROWS)}")
    return arguments


def describe_machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else platform.machine()}, "
            f"Linux {platform.release()}, load average {os.getloadavg()[0]:.2f}")


def main() -> None:
    arguments = read_arguments()
    plan = Plan([name for name in STARTERS if name in (arguments.only or STARTERS)],
                arguments.quick)
    if NODE_RED in plan.contestants:
        node_red.install()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    print(describe_machine(), end="\n\n", flush=True)
    for row in arguments.rows or ROWS:
        print(ROWS[row](plan), flush=True)


if __name__ == "__main__":
    main()
