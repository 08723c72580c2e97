"""Modbus units on one link, with the bad habits that libmodbus and pymodbus do not have."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from sim.simulator import Send, Simulator

CarryOut = Callable[[Callable[[], object]], None]
TABLES = {1: "coils", 2: "di", 3: "hr", 4: "ir", 5: "coils", 6: "hr", 15: "coils", 16: "hr"}
MOST = {1: 2000, 2: 2000, 3: 125, 4: 125, 5: 1, 6: 1, 15: 1968, 16: 123}


def crc(data: bytes) -> bytes:
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


def rtu(body: bytes) -> bytes:
    """Completes the unit, function and data with their CRC."""
    return body + crc(body)


def blank() -> dict[int, int]:
    return dict.fromkeys(range(100), 0)


class Refusal(Exception):
    """With the exception code. 0 is silence."""


@dataclass
class Unit:
    """A table has only the addresses that are its keys."""

    coils: dict[int, int] = field(default_factory=blank)
    di: dict[int, int] = field(default_factory=blank)
    hr: dict[int, int] = field(default_factory=blank)
    ir: dict[int, int] = field(default_factory=blank)
    objects: dict[int, bytes] = field(
        default_factory=lambda: {0: b"Example", 1: b"PM-100", 2: b"1.4"})
    counts_all: bool = False  # each part of its identification has the count of the whole
    dead: bool = False
    mute: bool = False  # silence in place of each exception
    most_words: int = 125
    write_only: set[int] = field(default_factory=set)  # holding registers
    refusals: dict[int, int] = field(default_factory=dict)  # function: exception code

    def answer(self, pdu: bytes, carry_out: CarryOut) -> bytes:
        """The answer's PDU; empty for silence."""
        function = pdu[0]
        try:
            if function in self.refusals:
                raise Refusal(self.refusals[function])
            if function == 43 and self.objects:
                return pdu[:3] + self._identify(pdu[3])
            if function not in TABLES:
                raise Refusal(1)
            return pdu[:1] + self._access(function, pdu[1:], carry_out)
        except Refusal as refusal:
            code = refusal.args[0]
            return bytes([function | 0x80, code]) if code and not self.mute else b""

    def _identify(self, first: int) -> bytes:
        """Two objects at a time."""
        ids = [each for each in sorted(self.objects) if each >= first]
        more = bytes([0xFF, ids[2]]) if ids[2:] else b"\0\0"
        count = len(self.objects if self.counts_all else ids[:2])
        return b"\x02" + more + bytes([count]) + b"".join(
            bytes([each, len(self.objects[each])]) + self.objects[each] for each in ids[:2])

    def _access(self, function: int, data: bytes, carry_out: CarryOut) -> bytes:
        table: dict[int, int] = getattr(self, TABLES[function])
        first, second = struct.unpack(">HH", data[:4])
        count = 1 if function in (5, 6) else second
        if not 1 <= count <= MOST[function] or (function in (3, 4) and count > self.most_words):
            raise Refusal(3)
        addresses = range(first, first + count)
        if any(at not in table or (function == 3 and at in self.write_only) for at in addresses):
            raise Refusal(2)
        if function > 4:
            values = self._values(function, second, data[5:])
            carry_out(lambda: table.update(zip(addresses, values)))
            return data[:4]
        if function > 2:
            packed = struct.pack(f">{count}H", *(table[at] for at in addresses))
        else:
            bits = sum(table[at] << at - first for at in addresses)
            packed = bits.to_bytes((count + 7) // 8, "little")
        return bytes([len(packed)]) + packed

    @staticmethod
    def _values(function: int, second: int, packed: bytes) -> list[int]:
        if function == 5 and second in (0, 0xFF00):
            return [int(second != 0)]
        if function == 6:
            return [second]
        if function == 15 and len(packed) == (second + 7) // 8:
            return [int.from_bytes(packed, "little") >> bit & 1 for bit in range(second)]
        if function == 16 and len(packed) == 2 * second:
            return list(struct.unpack(f">{second}H", packed))
        raise Refusal(3)


class Modbus(Simulator):
    """With `framing` "tcp" it is a gateway, which answers for a dead unit with exception 11."""

    def __init__(self, framing: str = "tcp", addresses: Iterable[int] = (1,)) -> None:
        super().__init__()
        self.framing = framing
        self.units = {address: Unit() for address in addresses}
        self.calls: list[tuple[int, int, int, int]] = []  # unit, function, and the next two words
        self.hangs_up_on: set[int] = set()  # functions
        self.noise = b""  # before every answer
        self._doubling: bytes | None = None
        self._double = b""

    @property
    def unit(self) -> Unit:
        """The first one."""
        return next(iter(self.units.values()))

    @property
    def product_code(self) -> str:
        return self.unit.objects[1].decode()

    @product_code.setter
    def product_code(self, code: str) -> None:
        self.unit.objects[1] = code.encode()

    def split(self, data: bytes) -> int:
        if len(data) < 7:
            return 0
        if self.framing == "tcp":
            size = 6 + int.from_bytes(data[4:6], "big")
        else:
            size = 9 + data[6] if data[1] in (15, 16) else 7 if data[1] == 43 else 8
        return size if len(data) >= size else 0

    def handle(self, request: bytes, send: Send) -> None:
        tcp = self.framing == "tcp"
        body = request[6:] if tcp else request[:-2]
        if len(body) < 5 or (request[2:4] != b"\0\0" if tcp else request != rtu(body)):
            return
        self.calls.append((body[0], body[1], int.from_bytes(body[2:4], "big"),
                           int.from_bytes(body[4:6], "big")))
        if self.lively:
            del self.calls[:-1000]
        if body[1] in self.hangs_up_on:
            self.hang_up()
            return
        self.write(self._double)
        self._double = b""
        unit = self.units.get(body[0])
        if unit and not unit.dead:
            pdu = unit.answer(body[1:], self.after_lag)
        else:
            pdu = bytes([body[1] | 0x80, 11 if unit else 10]) if tcp else b""
        if not pdu:
            return
        body = body[:1] + pdu
        answer = request[:4] + struct.pack(">H", len(body)) + body if tcp else rtu(body)
        if self._doubling is not None and self._doubling in request:
            self._doubling, self._double = None, answer
        send(self.noise + answer)

    def double_next(self, on: bytes = b"") -> None:
        """The answer comes again, just ahead of the following one."""
        with self.lock:
            self._doubling = on

    def cut_next(self, on: bytes = b"") -> None:
        self.alter_next(lambda answer: answer[:-3], on)

    def misaddress_next(self, on: bytes = b"") -> None:
        """A sound answer comes with other values, from another unit."""
        def change(answer: bytes) -> bytes:
            body = answer[6:] if self.framing == "tcp" else answer[:-2]
            body = bytes([body[0] ^ 0x40]) + body[1:-1] + bytes([body[-1] ^ 0x55])
            return answer[:6] + body if self.framing == "tcp" else rtu(body)
        self.alter_next(change, on)

    @property
    def faults_pending(self) -> int:
        with self.lock:
            return super().faults_pending + (self._doubling is not None) + bool(self._double)

    def animate(self, now: float) -> None:
        """An energy meter: volts at ir0 and watts at ir2 as floats, and watt-hours at ir4."""
        for unit in self.units.values():
            volts = round(230 + 2 * math.sin(now / 7), 1)
            watts = round(1500 + 400 * math.sin(now / 11), -1)
            words = struct.unpack(">6H", struct.pack(">ffI", volts, watts, int(now / 2.4)))
            unit.ir.update(enumerate(words))
