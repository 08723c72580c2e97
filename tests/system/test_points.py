"""What is published of a point, and when."""

from harness import BASE
from rig.support import wait_until
from sim.ccl_gw import CclGw


def after_polls(station, number):
    before = len(station.sim.requests)
    wait_until(lambda: len(station.sim.requests) > before + number)


def test_the_topics_of_a_device(station, gateway, client, connect):
    station.set_input(10)
    gateway({"dev": {**station.config, "label": 'プレス "1"'}})
    assert set(client.state("dev", "input", 10)) == {"value", "ts", "quality"}
    info = client.info("dev", lambda info: "mac" in info)
    assert (info["driver"], info["label"]) == ("siox", 'プレス "1"')
    assert [(p["id"], p["name"], p["type"], p["writable"]) for p in info["points"]] == [
        ("out_count1", "input", "integer", False), ("ether1", "output", "boolean", True)]
    late = connect()
    for suffix in ("status", "dev/status", "dev/info", "dev/state/input"):
        message = late.wait(f"{BASE}/{suffix}")
        assert message.retain and message.qos == 1


def test_only_changes_are_published(station, gateway, client):
    gateway({"dev": station.config})
    client.state("dev", "input", 0)
    after_polls(station, 5)
    station.set_input(1)
    client.state("dev", "input", 1)
    assert [state["value"] for state in client.states("dev", "input")] == [0, 1]


def test_the_deadband_counts_from_the_last_published_value(station, gateway, client):
    point = {"scale": {"raw": [0, 10], "to": [0, 1]}, "deadband": 0.3}
    gateway({"dev": {**station.config, "poll": "10ms", "points": {"out_count1": point}}})
    client.state("dev", "out_count1", 0)
    for raw in (1, 2, 3, 4, 5, 1, 0):
        station.set_input(raw)
        after_polls(station, 2)
    wait_until(lambda: len(client.states("dev", "out_count1")) >= 3)
    assert [state["value"] for state in client.states("dev", "out_count1")] == [0, 0.3, 0]


def test_republish_sends_unchanged_values_with_a_new_time(station, gateway, client):
    station.set_input(6)
    gateway({"dev": {**station.config, "republish": "200ms"}})
    wait_until(lambda: len({state["ts"] for state in client.states("dev", "input")}) >= 3)
    assert {state["value"] for state in client.states("dev", "input")} == {6}


def test_floats_are_short_and_strict_json(gateway, client, simulate):
    sim = simulate(CclGw())
    gateway({"dev": {"driver": "ccl-gw", "link": sim.serve_tcp(), "address": 1, "poll": "20ms",
                     "points": {"dm0": {"type": "f32"}}}})
    for words, value, quality in (([0xCCCD, 0x3DCC], 0.1, "good"), ([0, 0x7FC0], None, "bad"),
                                  ([0, 0x8000], 0, "good"), ([0, 0xFF80], None, "bad")):
        sim.words[0:2] = words
        client.state("dev", "dm0", value, quality)
