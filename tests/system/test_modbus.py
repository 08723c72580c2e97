"""modbus: reads, writes and exceptions. What holds for every driver is tested in stations.py."""

import pytest

from harness import run_cli
from home_assistant import UNKNOWN
from modbus_unit import both_framings, calls, next_calls, read_of, unit
from modbus_unit import sim_fixture  # noqa: F401
from rig.support import wait_until
from sim.modbus import Modbus, rtu
from sparkplug_host import encode, metric
from sparkplug_site import NODE


def test_reads_keep_their_limits_and_split_no_value(sim, gateway, client):
    sim.unit.hr.update({65534: 0, 65535: 7})
    points = {"hr0..6": {}, "hr7": {"type": "f32"}, "hr11": {}, "hr15": {}, "hr65535": {},
              "coil0..19": {}, "di3": {}, "di6": {}}
    gateway({"plc": unit(sim, points, max_words=8, max_bits=16, max_hole=2)})
    client.state("plc", "hr65535", 7)
    assert set(next_calls(sim, 14, *range(1, 44))) == {
        (3, 0, 7), (3, 7, 5), (3, 15, 1), (3, 65535, 1), (1, 0, 16), (1, 16, 4), (2, 3, 4)}
    assert not calls(sim, 43)


@pytest.mark.parametrize("multiple, expected", [
    (False, [(6, 1, 9), (5, 2, 0xFF00), (6, 4, 0x0800), (16, 6, 2)]),
    (True, [(16, 1, 1), (15, 2, 1), (16, 4, 1), (16, 6, 2)])])
def test_the_function_of_a_write(sim, gateway, client, multiple, expected):
    points = {"hr1": {"byte_order": "high_first"}, "coil2": {}, "hr4_3": {}, "ir0": {},
              "hr6": {"type": "u32"}}
    gateway({"plc": unit(sim, points, write_multiple=multiple, byte_order="low_first",
                         word_order="low_first")})
    client.state("plc", "ir0", 0)
    for point, value in [("hr1", 9), ("coil2", True), ("hr4_3", True), ("hr6", 0x01020304)]:
        assert client.set("plc", point, value)["ok"]
    assert client.set("plc", "ir0", 1)["error"] == "read_only"
    assert calls(sim, 5, 6, 15, 16) == expected
    assert [sim.unit.hr[at] for at in (1, 4, 6, 7)] == [9, 0x0800, 0x0403, 0x0201]


def test_what_is_no_value_is_bad_and_is_not_written(sim, gateway, client):
    sim.unit.hr.update({0: 0x7FC0, 2: 0x0020, 5: 1, 6: 0xFFF0, 10: 0x7FFF, 11: 0x41FF, 12: 0x2020})
    points = {"hr0": {"type": "f32"}, "hr2": {"type": "u64"}, "hr6": {"type": "f64"},
              "hr10": {"type": "i16", "scale": 0.1, "invalid": 0x7FFF},
              "hr11": {"type": "text", "length": 2}, "hr20": {"type": "i64"},
              "hr30": {"max": 100}, "hr30_7": {}, "hr31": {}, "hr31_0": {"writable": False}}
    gateway({"plc": unit(sim, points)})
    for point, words in [("hr0", "finite"), ("hr2", "9007199254740993"), ("hr6", "finite"),
                         ("hr10", "32767")]:
        assert words in client.state("plc", point, None, "bad")["reason"]
    client.state("plc", "hr11", "A\ufffd")
    for point, value in [("hr2", 2 ** 53 + 1), ("hr2", 2 ** 64), ("hr2", -1), ("hr0", 1e39),
                         ("hr20", -2 ** 53 - 1), ("hr11", "12345"), ("hr11", "試験"),
                         ("hr11", "a "), ("hr30", "x"), ("hr30_7", True)]:
        assert client.set("plc", point, value)["error"] == "bad_value", (point, value)
    assert client.set("plc", "hr31", 2)["error"] == "read_only"
    assert not calls(sim, 6, 16)
    assert client.set("plc", "hr20", 1 - 2 ** 53)["value"] == 1 - 2 ** 53


@both_framings
def test_only_the_missing_points_are_bad_and_they_come_back(sim, gateway, client):
    sim.unit.hr = {at: 100 + at for at in range(40) if at not in (5, 21)}
    gateway({"plc": unit(sim, ["hr0..9", "hr5_0..1", "hr20", "hr22"], max_hole=3)})
    for point in ("hr5", "hr5_0", "hr5_1"):
        assert "exception 2, illegal data address" in client.state(
            "plc", point, None, "bad")["reason"]
    for at in (0, 4, 6, 9, 20, 22):
        client.state("plc", f"hr{at}", 100 + at)
        assert len(client.states("plc", f"hr{at}")) == 1
    seen = next_calls(sim, 40, 3)[10:]
    assert set(seen) == {(3, 0, 5), (3, 6, 4), (3, 20, 1), (3, 22, 1), (3, 5, 1)}
    assert seen.count((3, 5, 1)) <= seen.count((3, 6, 4)) / 2

    sim.unit.hr[5] = 2
    client.state("plc", "hr5_1", True)
    wait_until(lambda: (3, 0, 10) in next_calls(sim, 1, 3), "one read for all")


def test_a_limit_that_the_device_keeps_to_itself_is_learned(sim, gateway, client):
    sim.unit.most_words = 30
    gateway({"plc": unit(sim, ["hr0..99"])})
    client.state("plc", "hr99", 0)
    wait_until(lambda: max(count for _, _, count in next_calls(sim, 12, 3)) <= 30, "small reads")
    assert len(set(next_calls(sim, 12, 3))) == 4


@both_framings
@pytest.mark.parametrize("silent", [0, 40])
def test_an_address_that_meets_silence_starves_no_other(sim, gateway, client, silent):
    sim.unit.mute, sim.unit.ir = True, {}
    del sim.unit.hr[silent]
    gateway({"plc": unit(sim, ["hr0", "hr40", "hr80"], timeout="150ms")})
    for number in (1, 2):
        sim.unit.hr[80] = sim.unit.hr[40 - silent] = number
        client.state("plc", "hr80", number)
        client.state("plc", f"hr{40 - silent}", number)
    client.state("plc", f"hr{silent}", None, "bad")


@both_framings
def test_each_exception(sim, gateway, client):
    sim.unit.write_only = {9}
    gateway({"plc": unit(sim, {"hr0": {}, "ir0": {}, "hr9": {"momentary": True}})})
    client.state("plc", "ir0", 0)
    assert client.set("plc", "hr9", 5)["ok"] and sim.unit.hr[9] == 5
    meanings = {1: "illegal function", 2: "address", 3: "value", 4: "failure", 5: "acknowledge",
                6: "busy", 7: "negative", 8: "parity", 10: "path", 11: "silent", 99: "maker"}
    for code, meaning in meanings.items():
        sim.unit.refusals[6] = code
        result = client.set("plc", "hr0", 1)
        assert result["error"] == ("timeout" if code in (10, 11) else "refused")
        assert f"exception {code}," in result["message"] and meaning in result["message"]
        next_calls(sim, 2, 4)
    assert len(calls(sim, 6)) == 1 + len(meanings)

    sim.unit.refusals = {3: 4}
    assert "device failure" in client.state("plc", "hr0", None, "bad")["reason"]
    sim.unit.refusals = {}
    client.state("plc", "hr0", 0)


@both_framings
def test_a_momentary_write_needs_its_value_confirmed(sim, gateway, client):
    def confirm_zero(answer):
        return answer[:-2] + b"\0\0" if sim.framing == "tcp" else rtu(answer[:-4] + b"\0\0")
    momentary = {"momentary": True}
    gateway({"plc": unit(sim, {"hr0": momentary, "coil0": momentary, "hr1_0": momentary,
                               "hr1_1": {}, "hr2": {}})})
    client.state("plc", "hr2", 0)
    for point, value, request, error in [
            ("hr0", 5, b"\1\6\0\0", "mismatch"), ("coil0", True, b"\1\5\0\0", "mismatch"),
            ("hr1_0", True, b"\1\6\0\1", "mismatch"), ("hr1_1", True, b"\1\6\0\1", None),
            ("hr2", 5, b"\1\6\0\2", None)]:
        sim.alter_next(confirm_zero, on=request)
        result = client.set("plc", point, value)
        assert result.get("error") == error and not sim.faults_pending, point
        assert result["value"] == (None if error else value)
        assert not error or "confirmed the write with another value, 0x0000" in result["message"]


def test_a_busy_device_is_asked_again(sim, gateway, client):
    def busy(answer):
        return answer[:4] + b"\0\3\1\x83\6"
    gateway({"plc": unit(sim, ["hr0", "ir0"])})
    client.state("plc", "ir0", 0)
    sim.alter_next(busy, on=read_of(0))
    next_calls(sim, 3, 3)
    assert len(client.states("plc", "hr0")) == 1

    sim.unit.refusals[3] = 6
    client.state("plc", "hr0", 0, "stale")
    sim.unit.ir[0] = 8
    client.state("plc", "ir0", 8)
    result = client.set("plc", "hr0", 3)
    assert result["error"] == "timeout" and "too busy to read it back" in result["message"]
    sim.unit.refusals.clear()
    client.state("plc", "hr0", 3)
    assert [m.payload for m in client.on("field2mqtt/plc/status")][-1:] == [b"online"]


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
def test_a_dead_unit_among_many(simulate, gateway, client, framing):
    sim = simulate(Modbus(framing, range(1, 13)))
    sim.link = sim.serve_tcp()
    for address, each in sim.units.items():
        each.hr[0] = address
    running = gateway({f"u{address}": unit(sim, ["hr0"], address=address, timeout="300ms")
                       for address in sim.units})
    for address in sim.units:
        client.state(f"u{address}", "hr0", address)
    sim.units[5].dead = True
    client.status("u5", "offline")
    client.state("u5", "hr0", 5, "stale")
    running.wait_log("exception 11" if framing == "tcp" else "no answer")
    sim.units[6].hr[0] = 66
    client.state("u6", "hr0", 66)
    sim.units[5].dead = False
    client.state("u5", "hr0", 5)
    assert sim.connections == 1
    assert all(client.readings(f"u{n}", "hr0") == {n} for n in sim.units if n != 6)


@both_framings
def test_another_unit_at_the_address_is_only_asked_who_it_is(sim, gateway, client):
    sim.unit.objects[5] = b"PM-100 Pro"
    running = gateway({"plc": unit(sim, ["hr0"], expect={"model": "PM-100 Pro"})})
    client.state("plc", "hr0", 0)
    said = client.info("plc", lambda info: info.get("model") == "PM-100 Pro")
    assert (said["vendor"], said["product_code"], said["firmware"]) == ("Example", "PM-100", "1.4")
    sim.unit.objects[5] = b"Drive"
    client.status("plc", "offline")
    running.wait_log('its model is "Drive"')
    sim.unit.hr[0] = 9
    assert client.set("plc", "hr0", 1)["error"] == "offline"
    sim.unit.objects = {}
    running.wait_log("does not say its model")
    assert client.readings("plc", "hr0") == {0} and not calls(sim, 6)


@both_framings
def test_an_identification_is_taken_in_parts_that_each_count_all_its_objects(sim, gateway, client):
    sim.unit.counts_all = True
    gateway({"plc": unit(sim, ["hr0"], expect={"vendor": "Example", "firmware": "1.4"})})
    client.state("plc", "hr0", 0)
    assert client.set("plc", "hr0", 7)["ok"] and sim.unit.hr[0] == 7


@both_framings
@pytest.mark.parametrize("manner", ["silence", "hang-up"])
def test_probe_outlasts_a_device_that_minds_function_43(sim, manner):
    sim.unit.hr.update({0: 0x4366, 1: 0x199A})
    sim.unit.refusals[43] = 0
    sim.hangs_up_on = {43} if manner == "hang-up" else set()
    done = run_cli("probe", "modbus", sim.link, f"framing={sim.framing}", "address=1",
                   "points=40001", "timeout=500ms")
    assert done.returncode == 0, done.stderr
    assert "230.1" in done.stdout and len(calls(sim, 43)) == 1


def test_the_action_read(sim, gateway, client):
    sim.unit.hr.update({10: 0x199A, 11: 0x4366})
    sim.unit.di[2] = 1
    gateway({"plc": unit(sim, [], writable=False)})
    client.status("plc")
    data = client.call("plc", "read", point="40011", count=2)["data"]
    assert data["words"] == [0x199A, 0x4366]
    assert [(row["word_order"], row["byte_order"]) for row in data["orders"]
            if row["f32"] == 230.1] == [("low_first", "high_first")]
    assert client.call("plc", "read", point="di1", count=3)["data"] == {"words": [0, 1, 0]}
    assert client.call("plc", "read", point="hr200")["error"] == "refused"
    for point, count in [("hr0", 126), ("hr65535", 2), ("dm0", 1), ("hr0", 0)]:
        assert client.call("plc", "read", point=point, count=count)["error"] == "bad_value"


def test_shaping_in_both_directions(sim, gateway, client):
    sim.unit.hr.update({0: 0xFF85, 1: 2, 2: 0x4366, 3: 0x199A})
    points = {"hr0": {"type": "INT", "scale": 0.1, "offset": 20},
              "hr1": {"map": {"0": "stopped", "2": "tripped"}},
              "hr2": {"type": "REAL", "scale": 1000},
              "coil0": {"map": {"false": "shut", "true": "open"}},
              "hr4": {"type": "DWORD", "map": {"0": "none", "65536": "high"}}}
    gateway({"plc": unit(sim, points)})
    for point, value in [("hr0", 7.7), ("hr1", "tripped"), ("hr2", 230100), ("coil0", "shut")]:
        client.state("plc", point, value)
    assert client.set_points("plc", {"hr0": 19.9, "hr1": "stopped", "hr2": 2500, "coil0": "open",
                                     "hr4": "high"})["ok"]
    assert [sim.unit.hr[at] for at in range(6)] == [0xFFFF, 0, 0x4020, 0, 1, 0]
    assert sim.unit.coils[0] == 1


def test_timed_writes_return_every_type(sim, gateway, client):
    points = {"hr0": {"type": "f32", "safe": 2.5},
              "hr2": {"type": "text", "length": 2, "safe": "OFF"},
              "hr4": {"type": "i64", "word_order": "low_first", "safe": -2}, "coil0": {}}
    gateway({"plc": unit(sim, points)})
    client.state("plc", "hr4", 0)
    assert client.set_points("plc", {"hr0": 9, "hr2": "RUN!", "hr4": 5, "coil0": True},
                             **{"for": "100ms"})["ok"]
    wait_until(lambda: [sim.unit.coils[0], *(sim.unit.hr[at] for at in range(8))] == [
        0, 0x4020, 0, 0x4F46, 0x4600, 0xFFFE, 0xFFFF, 0xFFFF, 0xFFFF], "the returns")


def test_every_output_shows_and_writes_it(sim, gateway, client, home, host):
    sim.unit.ir.update({0: 0x4366, 1: 0x199A})
    sim.unit.hr.update({0: 0x001F, 3: 1, 10: 0x4142})
    points = {"30001": {"name": "voltage", "type": "f32", "unit": "V"}, "coil65535": {},
              "hr0": {"name": "energy", "type": "u64"}, "hr10": {"type": "text", "length": 2},
              "hr99_15": {"name": "run"}}
    gateway({"plc": unit(sim, points)}, homeassistant={"enabled": True}, sparkplug=NODE)
    home["sensor.plc_voltage"].shows(230.1)
    home["text.plc_hr10"].shows("AB")
    home["switch.plc_coil65535"].shows(UNKNOWN)
    host.shows("plc", "voltage", 230.1)
    host.shows("plc", "energy", 0x001F000000000001)

    assert home["switch.plc_run"].command(True)["ok"] and sim.unit.hr[99] == 0x8000
    host.dcmd("plc", encode(metric("energy", 2 ** 53 + 1)))
    host.dcmd("plc", encode(metric("energy", 2 ** 48 + 2)))
    host.shows("plc", "energy", 2 ** 48 + 2)
    assert [sim.unit.hr[at] for at in range(4)] == [1, 0, 0, 2] and len(calls(sim, 16)) == 1


def test_a_reload_replans(sim, gateway, client):
    sim.unit.hr.update({0: 1, 1: 2})
    running = gateway({"plc": unit(sim, {"hr0": {"type": "u32"}})})
    client.state("plc", "hr0", 0x10002)
    running.config["devices"]["plc"].update(word_order="low_first")
    running.config["devices"]["plc"]["points"]["coil0..40"] = {}
    running.reload()
    client.state("plc", "hr0", 0x20001)
    client.state("plc", "coil40", False)
