"""Node-RED, and flows of its core nodes for each kind of work. Their code is in node-red/."""

from __future__ import annotations

import json
import subprocess
from pathlib import Path

from bench.process import ROOT, Process
from bench.work import MACHINE_ID, Farm, FiveDevices, Signals, Work
from rig.support import free_port
from sim.ccl_gw import frame

VERSION = "4.1.18"
HOME = ROOT / "build/node-red"
PACKAGE = HOME / "node_modules/node-red"
CODE = Path(__file__).with_name("node-red")
LOOPBACK = "127.0.0.1"

Node = dict[str, object]


def install() -> None:
    manifest = PACKAGE / "package.json"
    if manifest.exists() and json.loads(manifest.read_text())["version"] == VERSION:
        return
    HOME.mkdir(parents=True, exist_ok=True)
    subprocess.run(["npm", "install", "--prefix", str(HOME), "--no-package-lock", "--no-audit",
                    "--no-fund", "--ignore-scripts", f"node-red@{VERSION}"], check=True)


def node(name: str, kind: str, *wires: str, **settings: object) -> Node:
    """Each of `wires` names the nodes behind one output, with spaces between them."""
    return {"id": name, "type": kind, "z": "tab", "wires": [wire.split() for wire in wires],
            **settings}


def function(name: str, script: str, *wires: str, on_start: tuple[str, ...] = ("library",),
             **constants: object) -> Node:
    head = "".join(f"const {key} = {json.dumps(value)};\n" for key, value in constants.items())
    return node(name, "function", *wires, outputs=len(wires),
                func=head + (CODE / f"{script}.js").read_text(),
                initialize="".join((CODE / f"{part}.js").read_text() for part in on_start))


def subscription(name: str, topic: str, wire: str) -> Node:
    return node(name, "mqtt in", wire, broker="broker", topic=topic, qos="1", datatype="utf8")


def polling(name: str, poll_ms: int, requests: list[Node]) -> list[Node]:
    """Sends the requests to the node `name`-link in every period."""
    return [
        node(f"{name}-tick", "inject", f"{name}-poll", repeat=str(poll_ms / 1000), props=[]),
        subscription(f"{name}-birth", "bench/status", f"{name}-poll"),
        function(f"{name}-poll", "poll", f"{name}-link", on_start=(), REQUESTS=requests),
    ]


def tcp_link(name: str, newline: str) -> Node:
    """Keeps its connections open, and passes each line of an answer to the node `name`."""
    return node(f"{name}-link", "tcp request", name, server="", port="", out="sit", ret="string",
                splitc="0", newline=newline)


def udp_link(name: str, own_port: int) -> list[Node]:
    return [
        node(f"{name}-in", "udp in", name, iface=LOOPBACK, port=str(own_port), ipv="udp4",
             multicast="false", datatype="utf8"),
        node(f"{name}-link", "udp out", addr="", port="", ipv="udp4", outport=str(own_port),
             multicast="false"),
    ]


def siox_flow(poll_ms: int, devices: list[Node]) -> list[Node]:
    return [
        *polling("siox", poll_ms, [{**device, "payload": "@R20\r\n"} for device in devices]),
        tcp_link("siox", "\r\n"),
        subscription("siox-set", f"bench/{devices[0]['device']}/set/+", "siox"),
        function("siox", "siox", "publish", "siox-link", on_start=("library", "siox_start"),
                 FIRST_DEVICE=devices[0]),
    ]


def line_flow(name: str, port: int, request: str, newline: str) -> list[Node]:
    return [
        *polling(name, 1000, [{"host": LOOPBACK, "port": port, "payload": request}]),
        tcp_link(name, newline),
        function(name, name, "publish", f"{name}-link"),
    ]


def five_flows(work: FiveDevices) -> list[Node]:
    return [
        *siox_flow(1000, [{"device": "siox", "host": LOOPBACK, "port": work.siox}]),
        *polling("ak0620a", 1000, [{"ip": LOOPBACK, "port": work.ak0620a, "payload": "1 mix"}]),
        *udp_link("ak0620a", free_port()),
        function("ak0620a", "ak0620a", "publish"),
        *line_flow("nikon_nct", work.nikon_nct, "99J\r\n", "\r\n"),
        *line_flow("ccl_gw", work.ccl_gw, frame(b"@01RD00000012").decode(), "\r"),
        *line_flow("uio5144", work.uio5144, ":INPUT? BYTE0\n", "\n"),
    ]


def flow_for(work: Work) -> list[Node]:
    if isinstance(work, Signals):
        return [*udp_link("signal", work.port),
                function("signal", "signal", "publish", "signal-link", MACHINE_ID=MACHINE_ID)]
    if isinstance(work, Farm):
        return siox_flow(work.poll_ms, [{"device": f"d{i}", "host": work.host(i), "port": work.port}
                                        for i in range(work.devices)])
    return five_flows(work)


def start(folder: Path, broker_port: int, work: Work) -> Process:
    flows = [
        {"id": "tab", "type": "tab"},
        {"id": "broker", "type": "mqtt-broker", "broker": LOOPBACK, "port": str(broker_port),
         "protocolVersion": "4", "keepalive": "30", "cleansession": True,
         "birthTopic": "bench/status", "birthPayload": "online", "birthQos": "1",
         "birthRetain": "true"},
        node("publish", "mqtt out", broker="broker", topic="", qos="1", retain=""),
        *flow_for(work),
    ]
    (folder / "flows.json").write_text(json.dumps(flows))
    command = ["node", PACKAGE / "red.js", "--no-telemetry", "--userDir", folder,
               "--settings", CODE / "settings.js"]
    return Process(command, folder / "node-red.log")
