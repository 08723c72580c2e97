"""A TCP proxy on loopback that stands for a bad uplink to an MQTT broker."""

from __future__ import annotations

import select
import socket
import struct
import threading
from collections.abc import Callable
from dataclasses import dataclass

from rig.support import free_port

PUBACK = 4
SUBACK = 9


def packet_size(data: bytes) -> int:
    """The size of the whole MQTT packet at the front, or 0."""
    length = 0
    for index, byte in enumerate(data[1:5]):
        length |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            size = index + 2 + length
            return size if size <= len(data) else 0
    return 0


@dataclass(eq=False)
class _Pipe:
    """One direction of a connection."""

    source: socket.socket
    sink: socket.socket
    from_broker: bool
    partial: bytes = b""
    unsent: bytes = b""


class Proxy:
    """Clients connect to `url`. The switches may be set from any thread."""

    def __init__(self, broker_port: int) -> None:
        self.broker_port = broker_port
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.connections = 0
        self.frozen = False  # nothing moves either way, and nothing is closed
        self.swallow_acks = False  # the broker gets every message, but its PUBACKs vanish
        self.alter: Callable[[bytes], bytes] = lambda packet: packet  # each of the broker's
        self._lock = threading.Lock()
        self._listener: socket.socket | None = None
        self._pipes: list[_Pipe] = []
        self._stopping = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self.plug_in()
        self._thread.start()

    def freeze(self) -> None:
        """On return no further byte passes, until `frozen` is cleared."""
        with self._lock:
            self.frozen = True

    def cut(self) -> None:
        """Resets every connection, and loses what was on its way."""
        with self._lock:
            for pipe in self._pipes:
                pipe.source.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                pipe.source.close()
            self._pipes = []

    def unplug(self) -> None:
        """Cuts, and refuses connections until `plug_in`."""
        with self._lock:
            if self._listener:
                self._listener.shutdown(socket.SHUT_RDWR)
                self._listener.close()
            self._listener = None
        self.cut()

    def plug_in(self) -> None:
        with self._lock:
            self._listener = self._listener or socket.create_server(("127.0.0.1", self.port))
            self._listener.setblocking(False)

    def stop(self) -> None:
        self._stopping = True
        self._thread.join()
        self.unplug()

    def _run(self) -> None:
        while not self._stopping:
            poller = select.poll()
            with self._lock:
                masks: dict[socket.socket, int] = {}
                if not self.frozen:
                    masks = {pipe.source: 0 if pipe.unsent else select.POLLIN
                             for pipe in self._pipes}
                    for pipe in self._pipes:
                        masks[pipe.sink] |= select.POLLOUT if pipe.unsent else 0
                    if self._listener:
                        masks[self._listener] = select.POLLIN
                for endpoint, mask in masks.items():
                    poller.register(endpoint, mask)
            poller.poll(10)
            with self._lock:
                if not self.frozen:
                    self._accept()
                    for pipe in list(self._pipes):
                        if pipe in self._pipes and not self._move(pipe):
                            self._close(pipe)

    def _accept(self) -> None:
        if not self._listener:
            return
        try:
            client, _ = self._listener.accept()
        except OSError:
            return
        try:
            broker = socket.create_connection(("127.0.0.1", self.broker_port))
        except OSError:
            client.close()
            return
        for endpoint in (client, broker):
            endpoint.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            endpoint.setblocking(False)
        self.connections += 1
        self._pipes += [_Pipe(client, broker, False), _Pipe(broker, client, True)]

    def _move(self, pipe: _Pipe) -> bool:
        """False once the connection has ended."""
        try:
            if not pipe.unsent:
                data = pipe.source.recv(65536)
                if not data:
                    return False
                pipe.unsent = self._filter(pipe, data) if pipe.from_broker else data
            pipe.unsent = pipe.unsent[pipe.sink.send(pipe.unsent):]
        except BlockingIOError:
            pass
        except OSError:
            return False
        return True

    def _filter(self, pipe: _Pipe, data: bytes) -> bytes:
        passed = []
        pipe.partial += data
        while size := packet_size(pipe.partial):
            packet, pipe.partial = pipe.partial[:size], pipe.partial[size:]
            if not (self.swallow_acks and packet[0] >> 4 == PUBACK):
                passed.append(self.alter(packet))
        return b"".join(passed)

    def _close(self, pipe: _Pipe) -> None:
        self._pipes = [other for other in self._pipes
                       if other.source not in (pipe.source, pipe.sink)]
        pipe.source.close()
        pipe.sink.close()
