"""Runs the chosen benchmarks, and prints their figures as Markdown."""

from __future__ import annotations

import argparse
import os
import platform
import re
import resource
import sys
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from bench import node_red, revision, rows, rows_layouts, rows_modbus
from bench.contestants import CONTESTANTS, FLOOR, GATEWAY, NODE_RED, gateway
from bench.plan import Plan
from bench.table import Table


@dataclass(frozen=True)
class Row:
    run: Callable[[Plan], Table]
    contestants: tuple[str, ...] = (GATEWAY, NODE_RED, FLOOR)
    takes_revisions: bool = False


ROWS = {
    "signal": Row(rows.signal, takes_revisions=True),
    "set": Row(rows.write, takes_revisions=True),
    "idle": Row(rows.write_after_idling, takes_revisions=True),
    "flood": Row(rows.flood, takes_revisions=True),
    "rest": Row(rows.rest, (GATEWAY, NODE_RED), takes_revisions=True),
    "fleet": Row(rows.fleet, takes_revisions=True),
    "scale": Row(rows.scale, (GATEWAY,)),
    "backlog": Row(rows.backlog, (GATEWAY, FLOOR)),
    "pulse": Row(rows.pulse, (GATEWAY,)),
    "million": Row(rows_layouts.million),
    "summit": Row(rows_layouts.summit),
    "start": Row(rows_layouts.start),
    "outage": Row(rows_layouts.outage, (GATEWAY, FLOOR)),
    "changes": Row(rows_layouts.fleet),
    "modbus": Row(rows_modbus.fleet, tuple(CONTESTANTS)),
    "sprint": Row(rows_modbus.sprint, tuple(CONTESTANTS)),
    "rtu": Row(rows_modbus.line, tuple(CONTESTANTS)),
}


def commit(word: str) -> str:
    if found := revision.commit_of(word):
        return found
    raise argparse.ArgumentTypeError(f"git knows no commit {word!r}")


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tools/bench/run", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW",
                        help=f"any of {', '.join(ROWS)}; all of them by default")
    parser.add_argument("--quick", action="store_true",
                        help="one round, a tenth of the size: a check, not a measurement")
    parser.add_argument("--only", action="append", choices=CONTESTANTS,
                        help="run just this contestant; may be repeated")
    parser.add_argument("--against", action="append", default=[], type=commit, metavar="REVISION",
                        help="build this git revision, and run it too; may be repeated")
    parser.add_argument("--rounds", type=int, metavar="N",
                        help="how often each contestant has its turn, in place of a row's own")
    arguments = parser.parse_args()
    if arguments.rounds is not None and arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    for row in arguments.rows:
        if row not in ROWS:
            parser.error(f"unknown row {row!r}; the rows are {', '.join(ROWS)}")
    return arguments


def describe_machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else platform.machine()}, "
            f"Linux {platform.release()}, load average {os.getloadavg()[0]:.2f}")


def stolen_seconds() -> float:
    """How long the cores of this virtual machine have waited for its host, in all."""
    steal = Path("/proc/stat").read_text().split()[8]
    return int(steal) / os.sysconf("SC_CLK_TCK")


def run_row(name: str, plan: Plan) -> bool:
    """Prints its table and its faults. False if there was one."""
    began, stolen = time.monotonic(), stolen_seconds()
    try:
        print(ROWS[name].run(plan), flush=True)
    except Exception:
        plan.faults.append(traceback.format_exc())
    for fault in plan.faults:
        print(f"**A fault in `{name}`:**\n\n```\n{fault.strip()}\n```\n", flush=True)
    print(f"{name} took {time.monotonic() - began:.0f} s, and the host withheld "
          f"{stolen_seconds() - stolen:.1f} s of CPU\n", file=sys.stderr, flush=True)
    return not plan.faults


def main() -> int:
    arguments = read_arguments()
    chosen = [one for name, one in CONTESTANTS.items() if name in (arguments.only or CONTESTANTS)]
    others = [gateway(name, revision.build(name)) for name in dict.fromkeys(arguments.against)]
    if CONTESTANTS[NODE_RED] in chosen:
        node_red.install()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    print(describe_machine(), end="\n\n", flush=True)
    sound = True
    for name in arguments.rows or ROWS:
        row = ROWS[name]
        revisions = others if row.takes_revisions else []
        field = [*(one for one in chosen if one.name in row.contestants), *revisions]
        if field:
            sound &= run_row(name, Plan(field, [one.name for one in revisions], arguments.quick,
                                        arguments.rounds))
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main())
