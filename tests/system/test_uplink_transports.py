"""WebSockets, ALPN, a proxy, an encrypted key, and a name with several addresses."""

import os
import re
import shutil
import socket
import subprocess

import pytest

from certificates import PASSWORD, tls_settings
from rig.packets import CONNACK
from rig.support import accepts_connections, free_port, wait_until
from rig.tls_front import TlsFront
from rig.websocket_front import BINARY, CONTINUATION, PING, PONG, WebSocketFront, frame
from test_docs import DOCS

NAME = "broker.test"
PROXY_ADDRESS = "127.0.0.7"
HOSTED = re.findall(r"(?m)^\| ([\w ]+) \| `mqtts://[^|]*\|([^|]*)\|([^|]*)\|",
                    (DOCS / "brokers.md").read_text())


@pytest.fixture
def broker(start_broker, keys):
    """A listener for each scheme, and `mutual`, which asks for a certificate."""
    tls, websockets = tls_settings(keys), "protocol websockets\nsocket_domain ipv4\n"
    listeners = {"mqtts": tls, "ws": websockets, "wss": websockets + tls,
                 "mutual": f"{tls}require_certificate true\n"}
    ports = {name: free_port() for name in listeners}
    started = start_broker("".join(f"listener {ports[name]} 127.0.0.1\n{settings}"
                                   for name, settings in listeners.items()))
    wait_until(lambda: all(map(accepts_connections, ports.values())), "every listener")
    started.ports = {**ports, "mqtt": started.port}
    return started


@pytest.fixture
def reach(broker, keys):
    """reach("wss") is the `mqtt` section for that listener."""
    def section(scheme, host="localhost", port=None, **more):
        path = "/mqtt" if scheme.startswith("ws") else ""
        trust = {"ca_file": f"{keys}/ca.crt"} if scheme in ("mqtts", "wss") else {}
        return {"url": f"{scheme}://{host}:{port or broker.ports[scheme]}{path}", **trust, **more}
    return section


@pytest.fixture
def tinyproxy(cleanup, tmp_path, machine):
    machine.point(NAME, "127.0.0.1")

    def start(settings=""):
        port = free_port()
        config = tmp_path / "tinyproxy.conf"
        config.write_text(f"Port {port}\nListen 127.0.0.1\nBind {PROXY_ADDRESS}\n{settings}")
        process = subprocess.Popen(["tinyproxy", "-d", "-c", config],
                                   env={**os.environ, **machine.env})
        cleanup.callback(process.wait)
        cleanup.callback(process.kill)
        wait_until(lambda: accepts_connections(port), "tinyproxy")
        return f"http://127.0.0.1:{port}"
    return start


def assert_all_works(edge):
    edge.data_flows()
    edge.commands_work()
    edge.wait_events(edge.signal())
    assert ": lost" not in edge.gateway.log


@pytest.mark.parametrize("scheme, version", [("ws", "5"), ("wss", "3.1.1")])
def test_websockets(edge, reach, scheme, version):
    edge.add_press()
    edge.devices["press"].update(points="all", poll="500ms")
    nowhere = f"http://127.0.0.1:{free_port()}"
    gateway = edge.start(mqtt=reach(scheme, version=version),
                         env={"http_proxy": nowhere, "https_proxy": nowhere})
    edge.client.info("press", lambda info: len(info["points"]) > 1000)
    edge.host.shows("press", "flag_count256", 0)
    edge.client.publish("field2mqtt/box/set/do1", b"1" + b" " * 60000)
    assert edge.client.results("box", 1)[0]["ok"]
    assert_all_works(edge)
    gateway.stop()
    edge.client.status("box", "offline")


def in_one_frame(data):
    """EMQX lets packets share a frame by default. Here each follows a message of no concern."""
    return [frame(data if data[0] >> 4 == CONNACK else b"\x30\x03\x00\x01x" + data)]


def in_fragments(data):
    return [frame(data[:1], BINARY, False), frame(data[1:3], CONTINUATION, False),
            frame(data[3:], CONTINUATION)]


def among_pings_and_empty_frames(data):
    stream = (frame(b"") + frame(data[:3]) + frame(b"there?", PING) + frame(b"", PONG)
              + frame(data[3:]) + frame(b"", PING))
    return [stream[:3], stream[3:11], stream[11:]]


@pytest.mark.parametrize("tls", [False, True], ids=["ws", "wss"])
@pytest.mark.parametrize("framing", [in_one_frame, in_fragments, among_pings_and_empty_frames])
def test_packets_need_not_line_up_with_websocket_frames(edge, reach, keys, cleanup, framing, tls):
    front = WebSocketFront(edge.broker.port, framing)
    cleanup.callback(front.stop)
    mqtt = {"url": front.url}
    if tls:
        outer = TlsFront(front.port, keys / "broker.crt", keys / "broker.key", "mqtt")
        cleanup.callback(outer.stop)
        mqtt = reach("wss", port=outer.port, alpn="mqtt")
    edge.start(mqtt=mqtt)
    values = {edge.command(connection) for _ in range(5) for connection in ("mqtt", "sparkplug")}
    wait_until(lambda: values <= edge.plc.written.keys(), "every write")
    assert_all_works(edge)
    assert ((PONG, b"there?") in front.controls) == (framing == among_pings_and_empty_frames)


def test_a_refused_websocket_is_logged_with_the_servers_answer(edge, cleanup):
    front = WebSocketFront(edge.broker.port, in_one_frame)
    cleanup.callback(front.stop)
    edge.prepare(mqtt={"url": f"{front.url}/elsewhere"}).start()
    edge.warning("cannot connect", "404 Not Found", "path")


@pytest.mark.parametrize("header, value", [
    ("upgrade", "h2c"), ("connection", "keep-alive"), ("sec-websocket-protocol", "chat"),
    ("sec-websocket-extensions", "permessage-deflate"), ("sec-websocket-accept", "AAAA")])
def test_a_websocket_on_other_terms_is_not_used(edge, cleanup, header, value):
    front = WebSocketFront(edge.broker.port, in_one_frame)
    front.headers[header] = value
    cleanup.callback(front.stop)
    gateway = edge.prepare(mqtt={"url": front.url}).start()
    edge.warning("cannot connect", "the server opened no WebSocket")
    assert f"its header {header} " in gateway.log.lower() and not edge.client.messages

    front.headers = {"upgrade": "WebSocket", "connection": "keep-alive, upgrade"}
    edge.data_flows()


def test_a_packet_behind_a_pingresp_in_one_tls_record_is_read(edge, reach, keys, cleanup):
    edge.proxy.alter = lambda packet: packet if packet[0] >> 4 == CONNACK else b"\xd0\0" + packet
    front = TlsFront(edge.proxy.port, keys / "broker.crt", keys / "broker.key", "mqtt")
    cleanup.callback(front.stop)
    edge.start(mqtt=reach("mqtts", port=front.port, alpn="mqtt"))
    assert_all_works(edge)


@pytest.mark.parametrize("scheme, behind", [("mqtts", "mqtt"), ("wss", "ws")])
def test_a_server_that_insists_on_the_protocol_name(edge, reach, keys, cleanup, scheme, behind):
    front = TlsFront(edge.broker.ports[behind], keys / "broker.crt", keys / "broker.key",
                     "x-amzn-mqtt-ca")
    cleanup.callback(front.stop)
    gateway = edge.prepare(mqtt=reach(scheme, port=front.port)).start()
    gateway.wait_log("cannot connect")
    assert front.turned_away and not front.openings

    gateway.config["mqtt"]["alpn"] = "x-amzn-mqtt-ca"
    gateway.reload()
    assert_all_works(edge)
    assert front.server_names == {"localhost"}
    assert scheme == "mqtts" or front.openings[0].startswith(b"GET /mqtt HTTP/1.1\r\n")


@pytest.mark.parametrize("service", ["AWS IoT Core", "Azure Event Grid", "HiveMQ Cloud",
                                     "EMQX Cloud Serverless"])
def test_the_settings_for_a_hosted_broker_work_together(edge, reach, keys, service):
    """Those of the manual's table, against Mosquitto."""
    [(login, further)] = [cells for name, *cells in HOSTED if name == service]
    ours = {"cert_file": f"{keys}/gateway.crt", "key_secret": "gateway.key", "username": "edge",
            "password_secret": "password"}
    mqtt = {key: ours[key] for key in re.findall(r"`(\w+)`", login)}
    mqtt.update(re.findall(r"`(\w+): (\w+)`", further))
    port = edge.broker.ports["mutual" if "cert_file" in mqtt else "mqtts"]
    gateway = edge.prepare(mqtt=reach("mqtts", port=port, **mqtt))
    secrets = gateway.path.with_name("secrets")
    secrets.mkdir()
    shutil.copy(keys / "gateway.key", secrets)
    (secrets / "password").write_text(PASSWORD)
    gateway.start()
    assert_all_works(edge)


@pytest.mark.parametrize("scheme", ["mqtt", "mqtts", "ws", "wss"])
def test_a_proxy_that_alone_knows_the_brokers_name(edge, reach, tinyproxy, tmp_path, scheme):
    # In this folder of faults.c the name has no address.
    edge.start(mqtt=reach(scheme, NAME, proxy=tinyproxy()), env={"MACHINE": str(tmp_path)})
    assert_all_works(edge)
    assert edge.broker.log.read_text().count(f"New client connected from {PROXY_ADDRESS}") == 2


def test_the_brokers_name_is_verified_through_a_proxy(edge, reach, tinyproxy):
    edge.prepare(mqtt=reach("mqtts", "127.0.0.1", proxy=tinyproxy())).start()
    edge.warning("cannot connect", "certificate is not trusted")
    assert not edge.client.messages


def test_a_proxy_that_refuses_or_is_absent_is_named_and_not_bypassed(edge, reach, tinyproxy):
    gateway = edge.prepare(mqtt=reach("mqtt", proxy=tinyproxy("ConnectPort 443\n"))).start()
    edge.warning("cannot connect", "proxy", "403")
    gateway.config["mqtt"]["proxy"] = f"http://127.0.0.1:{free_port()}"
    gateway.reload()
    edge.warning("cannot connect", "proxy", "Connection refused")
    assert not edge.client.messages


def test_a_proxy_that_wants_a_login(edge, reach, tinyproxy):
    proxy = tinyproxy(f"BasicAuth edge {PASSWORD}\n")
    gateway = edge.prepare(mqtt=reach("mqtt", proxy=proxy)).start()
    edge.warning("cannot connect", "proxy", "407")
    gateway.config["mqtt"]["proxy"] = proxy.replace("//", f"//edge:{PASSWORD}@")
    gateway.reload()
    assert_all_works(edge)
    assert PASSWORD not in gateway.log + repr(edge.client.messages)


def test_an_encrypted_key(edge, reach, keys, tmp_path):
    subprocess.run(["openssl", "pkey", "-in", keys / "gateway.key", "-aes256", "-passout",
                    f"file:{keys}/password", "-out", tmp_path / "locked.key"], check=True)
    (tmp_path / "wrong").write_text(f"wrong-{PASSWORD}\n")
    gateway = edge.prepare(mqtt=reach(
        "mqtts", port=edge.broker.ports["mutual"], cert_file=f"{keys}/gateway.crt",
        key_file=f"{tmp_path}/locked.key")).start()
    edge.warning("mqtt: ", "mqtt.key_password_file")
    said = gateway.log.count("mqtt.key_password_file")

    gateway.config["mqtt"]["key_password_file"] = f"{tmp_path}/wrong"
    gateway.reload()
    gateway.wait_log("mqtt.key_password_file", said + 2)
    assert not edge.client.messages

    gateway.config["mqtt"]["key_password_file"] = f"{keys}/password"
    gateway.reload()
    assert_all_works(edge)
    assert PASSWORD not in gateway.log


@pytest.mark.parametrize("first", ["refuses", "is silent"])
def test_every_address_of_a_name_is_tried(edge, reach, machine, cleanup, first):
    machine.point(NAME, "127.0.0.2", "127.0.0.1")
    if first == "is silent":
        # Once its queue is full, a listener drops every SYN.
        address = ("127.0.0.2", edge.broker.ports["mqtts"])
        cleanup.enter_context(socket.create_server(address, backlog=0))
        cleanup.enter_context(socket.create_connection(address))
    edge.start(mqtt=reach("mqtts", NAME), env=machine.env)
    assert_all_works(edge)
