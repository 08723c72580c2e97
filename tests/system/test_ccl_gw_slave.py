"""ccl-gw as a slave: the CCL-GW drives, and the gateway answers."""

import time

import pytest

from rig.support import wait_until
from sim.ccl_gw import CclGwMaster, frame

POINTS = {
    "dm0": {"name": "count", "type": "u32"},
    "dm2_0": {"name": "running"},
    "dm10": {"name": "speed", "writable": True, "max": 3000},
    "dm11": {"name": "level", "writable": True, "type": "i16", "initial": -1.5,
             "scale": {"raw": [0, 10], "to": [0, 1]}},
    "dm12_0": {"name": "start", "writable": True},
    "dm12_1": {"name": "permit", "writable": True, "initial": True},
    "dm13": {"name": "total", "writable": True, "type": "u32"},
}


def slave(link, address=5, **keys):
    return {"driver": "ccl-gw", "link": link, "address": address, "role": "slave",
            "points": dict(POINTS), **keys}


@pytest.fixture
def plc(simulate):
    return simulate(CclGwMaster())


@pytest.mark.parametrize("echo", [False, True])
def test_rd_wd_and_ts_are_answered(plc, gateway, client, tmp_path, echo):
    plc.echo = echo
    gateway({"cell": slave(plc.serve_pty(tmp_path / "tty"))})
    client.state("cell", "level", -1.5)
    assert plc.ask(frame(b"@05WD0000000100020001")) == b"@05WD0056*\r"
    client.state("cell", "count", 0x20001)
    client.state("cell", "running", True)
    assert client.set("cell", "count", 1)["error"] == "read_only"
    assert client.set("cell", "speed", 3001)["error"] == "bad_value"
    assert client.set_points("cell", {"speed": 1200, "start": True})["ok"]
    client.state("cell", "speed", 1200)
    assert plc.ask(frame(b"@05RD00100003")) == frame(b"@05RD0004B0FFF10003")
    for _ in range(3):
        assert plc.ask(frame(b"@05TS@ping*")) == frame(b"@05TS@ping*")
    assert client.call("cell", "test")["ok"] is False

    # Nothing but those five answers: none to an echo, to junk or to another unit.
    plc.write(b"\xff\x00\r" + frame(b"@06RD00000001") + b"@05RD00")
    assert plc.read_words(5, 0, 1) == [1]
    assert len(plc.requests) == 6


def test_the_echo_of_a_first_test_starts_no_loop(plc, gateway, client):
    plc.echo = True
    gateway({"cell": slave(plc.serve_tcp())})
    client.state("cell", "level", -1.5)
    assert plc.ask(frame(b"@05TSfirst")) == frame(b"@05TSfirst")
    time.sleep(0.3)
    assert len(plc.requests) <= 3  # an echo that a busy machine delays is answered


def test_bad_frames_get_their_end_codes(plc, gateway, client):
    plc.echo = True
    gateway({"cell": slave(plc.serve_tcp())})
    client.state("cell", "level", -1.5)
    for command, answer in [
        (b"@05WD0000000100*\r", b"@05WD13"),
        (b"@05RD00000001\r", b"@05RD14"),
        (frame(b"@05WD000000010"), b"@05WD14"),
        (frame(b"@05RD00470002"), b"@05RD04"),
        (frame(b"@05WD004700010002"), b"@05WD04"),
        (frame(b"@05RD00000000"), b"@05RD15"),
        (frame(b"@05MS"), b"@05MS16"),
        (frame(b"@05RD00150030"), b"@05RD18"),
        (frame(b"@05WD0000" + b"0001" * 48), b"@05WD18"),
    ]:
        assert plc.ask(command) == frame(answer)
    assert plc.read_words(5, 0, 3) == [0, 0, 0]
    assert plc.read_words(5, 47, 1) == [0]
    assert not client.states("cell", "count")


def test_words_survive_a_reload_and_are_never_made_up_after_a_restart(plc, gateway, client):
    running = gateway({"cell": slave(plc.serve_tcp())})
    client.state("cell", "level", -1.5)
    for first, count in ((10, 1), (0, 12), (12, 1), (14, 1)):
        assert plc.read_words(5, first, count) == "15"
    running.wait_log("speed has not been set")
    assert client.set_points("cell", {"speed": 7, "level": 2, "start": False})["ok"]
    assert plc.write_words(5, 13, [9]) == "00"
    assert plc.read_words(5, 13, 1) == "15"  # half of a 32-bit value
    assert plc.write_words(5, 14, [0]) == "00"
    assert plc.read_words(5, 10, 5) == [7, 20, 2, 9, 0]

    points = running.config["devices"]["cell"]["points"]
    points["dm15"] = {"writable": True, "initial": 4}
    points["dm16"] = {"writable": True, "initial": 8}
    points["dm16_3"] = {}
    running.reload()
    client.state("cell", "dm15", 4)
    assert plc.read_words(5, 10, 6) == [7, 20, 2, 9, 0, 4]
    assert plc.read_words(5, 16, 1) == "15"
    running.wait_log("`initial` of dm16 is ignored")

    connections = plc.connections
    running.stop()
    running.start()
    wait_until(lambda: plc.connections > connections, "the new connection")
    client.state("cell", "level", -1.5)
    assert plc.read_words(5, 10, 1) == "15"
    assert plc.read_words(5, 11, 1) == [0xFFF1]


def test_a_value_across_two_frames_is_never_torn(plc, gateway, client):
    points = {"dm0": {"writable": True, "initial": 0},
              "dm28": {"type": "u32", "writable": True, "initial": 0xFFFF}}
    gateway({"cell": slave(plc.serve_tcp(), points=points, timeout="60s")})
    client.state("cell", "dm28", 0xFFFF)
    assert plc.write_words(5, 0, [0] * 29) == "00"
    assert client.set("cell", "dm0", 1)["ok"]
    assert plc.write_words(5, 29, [1] * 19) == "00"
    client.state("cell", "dm28", 0x10000)
    assert {state["value"] for state in client.states("cell", "dm28")} == {0xFFFF, 0x10000}

    assert plc.read_words(5, 0, 29)[28] == 0
    assert client.set("cell", "dm28", 0x2FFFF)["ok"]
    assert plc.read_words(5, 29, 19)[0] == 1
    assert plc.read_words(5, 0, 29)[28] == 0xFFFF
    assert plc.read_words(5, 29, 19)[0] == 2

    # A first half that stays alone is not held back beyond the next command.
    assert plc.write_words(5, 0, [7] * 29) == "00"
    assert plc.read_words(5, 0, 1) == [7]
    client.state("cell", "dm28", 0x20007)


def test_slaves_share_a_line_and_notice_silence(plc, gateway, client):
    link = plc.serve_tcp()
    gateway({"a": slave(link, 1), "b": slave(link, 2, silence="300ms")})
    client.state("a", "level", -1.5)
    assert plc.write_words(1, 0, [1, 0]) == plc.write_words(2, 0, [2, 0]) == "00"
    client.state("a", "count", 1)
    client.state("b", "count", 2, "stale")
    client.status("a")
    wait_until(lambda: plc.read_words(2, 0, 1) == [2]
               and client.states("b", "count")[-1]["quality"] == "good", "the return")
