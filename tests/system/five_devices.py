"""One simulated device of each driver, for the outputs that must work with all of them."""

from rig.support import free_port
from sim.ak0620a import Ak0620a
from sim.ccl_gw import CclGw
from sim.nikon_nct import NikonNct
from sim.siox import Siox
from sim.uio5144 import Uio5144

PATIENT = {"poll": "100ms", "timeout": "10s", "command_timeout": "30s", "writable": True}


class FiveDevices:
    """`config` is the `devices` section. `writes` has, for each kind of writable point, a value
    in published units and a function that tells whether the simulator holds it."""

    def __init__(self, simulate):
        press = self.press = simulate(Siox())
        tank = self.tank = simulate(Ak0620a())
        gauge = self.gauge = simulate(NikonNct())
        plc = self.plc = simulate(CclGw())
        panel = self.panel = simulate(Uio5144())

        press.inputs, press.out_counts, press.timers = {1}, {1: 12}, {1: (15, 0)}
        tank.ai[0] = 13107
        signal_port = free_port()
        tank.send_signals_to(signal_port)
        gauge.frame_gap = 0.01
        plc.words[0] = 0xFFFE
        plc.words[4:6] = [0x0000, 0x7FC0]  # NaN
        panel.put("BIT00", 1)

        self.config = {
            "press": {
                "driver": "siox", "link": press.serve_tcp(), "label": "プレス1号機", **PATIENT,
                "number_base": 10, "allow": ["stop"],
                "points": {
                    "in1": {"name": "door_open", "label": "Door {{ 1 }} \"A\"",
                            "device_class": "door"},
                    "ether1": {"name": "start"}, "ether2": {"writable": False}, "run": {},
                    "out_count1": {}, "run_time": {}, "timer1..2": {}, "barcode": {}, "name": {},
                    "ether_real1": {}}},
            "tank": {
                "driver": "ak0620a", "link": tank.serve_udp(), **PATIENT,
                "events": {"listen": f"127.0.0.1:{signal_port}"},
                "points": {
                    "ai1": {"name": "level", "scale": {"raw": [0, 65535], "to": [0, 5]},
                            "unit": "m", "decimals": 3, "device_class": "distance"},
                    "ao1": {"min": 0, "max": 2000},
                    "ao2": {"name": "valve", "scale": {"raw": [0, 4095], "to": [0, 100]},
                            "unit": "%"},
                    "di1": {}, "do1": {"device_class": "outlet"}, "count1": {}, "message1": {}}},
            "gauge": {"driver": "nikon-nct", "link": gauge.serve_tcp(), "units": 3, **PATIENT},
            "plc": {
                "driver": "ccl-gw", "link": plc.serve_tcp(), "address": 1, **PATIENT,
                "points": {"dm0": {"type": "i16"}, "dm2": {"type": "u32"}, "dm4": {"type": "f32"},
                           "dm6": {"type": "f32", "writable": False}, "dm8_3": {}}},
            "panel": {
                "driver": "uio5144", "link": panel.serve_tcp(), **PATIENT,
                "points": {"bit00": {}, "bit01": {"pulse": "rising"}, "bit30": {}, "byte4": {}}},
        }
        self.writes = [
            ("press", "start", True, lambda: press.ether == {1}),
            ("press", "start", False, lambda: press.ether == set()),
            ("press", "name", '{"炉":1}', lambda: press.name == '{"炉":1}'),
            ("press", "ether_real1", -1.25, lambda: press.ether_reals[1] == -1.25),
            ("tank", "do1", True, lambda: tank.do[0]),
            ("tank", "ao1", 2000, lambda: tank.ao[0] == 2000),
            ("tank", "valve", 100.0, lambda: tank.ao[1] == 4095),
            ("tank", "count1", 77, lambda: tank.counts[0] == 77),
            ("tank", "message1", "010", lambda: tank.messages[0] == "010"),
            ("plc", "dm0", -300, lambda: plc.words[0] == 0xFED4),
            ("plc", "dm2", 4000000000, lambda: plc.words[2:4] == [0x2800, 0xEE6B]),
            ("plc", "dm4", 2.5, lambda: plc.words[4:6] == [0x0000, 0x4020]),
            ("plc", "dm8_3", True, lambda: plc.words[8] == 8),
            ("panel", "bit30", True, lambda: panel.ports[3] == 1),
            ("panel", "byte4", 165, lambda: panel.ports[4] == 165),
        ]
