"""Measures how much of their poll rate two CCL-GW units keep when the third on their line dies."""

from __future__ import annotations

import argparse
import json
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from rig.broker import Broker
from rig.support import wait_until
from sim.ccl_gw import CclGw

ANSWER_SECONDS = 0.03
BASELINE_SECONDS = 10
WINDOW_SECONDS = 15
WINDOWS = 3


def living_polls(line: CclGw) -> int:
    with line.lock:
        return sum(request.startswith((b"@01RD", b"@03RD")) for request in line.requests)


def rate(line: CclGw, seconds: float) -> float:
    before, began = living_polls(line), time.monotonic()
    time.sleep(seconds)
    return (living_polls(line) - before) / (time.monotonic() - began)


def start(stack: ExitStack, binary: str, poll: str) -> CclGw:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="field2mqtt-")))
    broker = Broker(folder).start()
    stack.callback(broker.stop)
    line = CclGw([1, 2, 3])
    line.delay = ANSWER_SECONDS
    stack.callback(line.stop)
    unit = {"driver": "ccl-gw", "link": line.serve_pty(folder / "tty"), "poll": poll,
            "points": ["dm0"]}
    config = folder / "config.yaml"
    config.write_text(json.dumps({"mqtt": {"url": broker.url}, "state_dir": "state", "devices": {
        f"u{address}": {**unit, "address": address} for address in line.units}}))
    gateway = stack.enter_context(subprocess.Popen([binary, "run", "-c", config]))
    stack.callback(gateway.terminate)
    wait_until(lambda: living_polls(line) >= 8, "the first polls")
    return line


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--poll", default="100ms")
    arguments = parser.parse_args()
    with ExitStack() as stack:
        line = start(stack, arguments.binary, arguments.poll)
        baseline = rate(line, BASELINE_SECONDS)
        line.units[2].dead = True
        shares = [rate(line, WINDOW_SECONDS) / baseline for _ in range(WINDOWS)]
    print(f"all alive: {baseline / 2:.1f} polls a second for each unit")
    print(f"one dead: {sum(shares) / WINDOWS:.0%} of that; in steps of {WINDOW_SECONDS} s:",
          ", ".join(f"{share:.0%}" for share in shares))


if __name__ == "__main__":
    main()
