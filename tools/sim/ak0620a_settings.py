"""The AK0620A's stored settings: factory values, and what RS-232C accepts for each."""

from __future__ import annotations

import re
from collections.abc import Callable

Rule = Callable[[str], bool]


class Refusal(Exception):
    """A bad request: RS-232C answers with this ERR line, and the LAN stays silent."""


BAD_COMMAND = "100 InvalidCommand"
BAD_VALUE = "001 BadValue"
BAD_COUNT = "030 BadObjects"


def like(pattern: str) -> Rule:
    return lambda word: re.fullmatch(pattern, word) is not None


def number(low: int, high: int, keep: bool = False) -> Rule:
    """With `keep`, -1 is allowed too."""
    return lambda word: (keep and word == "-1") or (word.isdecimal() and low <= int(word) <= high)


def address(word: str) -> bool:
    return word.count(".") == 3 and all(map(number(0, 255), word.split(".")))


def address_filter(word: str) -> bool:
    return address(word.replace("*", "0"))


def check(words: list[str], *rules: Rule) -> None:
    if len(words) != len(rules):
        raise Refusal(BAD_COUNT)
    if not all(rule(word) for rule, word in zip(rules, words)):
        raise Refusal(BAD_VALUE)


def overlay(old: str, new: str) -> str:
    """A mask of digits, in which - keeps the old digit."""
    return "".join(was if digit == "-" else digit for was, digit in zip(old, new))


FLAG = number(0, 1)
PORT = number(0, 65535)
LONG = number(0, 4294967295)
TEXT = like(r"[A-Za-z0-9*.\-_/|:!@#$^()\[\]{}]+")
EDGES = like("[0-3-]{2}")

# In the order of `show`.
SETTINGS: dict[str, tuple[str, list[Rule]]] = {
    "rs-mode": ("8N1", [like("[78][NOE][12]")]),
    "rs-speed": ("9600", [like("1200|2400|4800|9600|19200|38400")]),
    "machine-name": ("MyCpuName", [TEXT]),
    "machine-id": ("1", [TEXT]),
    "usrname": ("1", [TEXT]),
    "passwd": ("1", [TEXT]),
    "usrlogin-free": ("0", [FLAG]),
    "usrwebctl-perm": ("1", [FLAG]),
    "adm-usrname": ("2", [TEXT]),
    "adm-passwd": ("2", [TEXT]),
    "ip": ("192.168.0.200", [address]),
    "netmask": ("255.255.255.0", [address]),
    "gateway": ("0.0.0.0", [address]),
    "dns1": ("0.0.0.0", [address]),
    "dns2": ("0.0.0.0", [address]),
    "dns3": ("0.0.0.0", [address]),
    "dns-chk-tm": ("360", [number(1, 9999)]),
    "ipfilter1": ("*.*.*.*", [address_filter]),
    "ipfilter2": ("0.0.0.0", [address_filter]),
    "ipfilter3": ("0.0.0.0", [address_filter]),
    "evtfilter-ip": ("1", [FLAG]),
    "evtfilter-cmd": ("0", [FLAG]),
    "http-port": ("80", [PORT]),
    "ctl-port": ("20000", [PORT]),
    "ctl-tcp-enable": ("0", [FLAG]),
    "frame-format": ("0", [number(0, 2)]),
    "frame-aichanels": ("12", [number(1, 12)]),
    "frame-data-delim": ("0", [like("0|1310|13|10")]),
    "frame-scramble": ("0", [FLAG]),
    "di-filter": ("10", [number(0, 30)]),
    "di-onhold-tm": ("3", [number(0, 999)]),
    "di-cnt-mode": ("1", [number(0, 3)]),
    "di-cnt-max": ("999999", [number(1, 999999999)]),
    "do-act-mode": ("00", [like("[012-]{2}")]),
    "do-memory": ("0", [FLAG]),
    "do-moment-tm": ("1", [lambda word: like(r"\d\.\d")(word) or number(0, 6553)(word)]),
    "ai-filter": ("0", [number(0, 3)]),
    "ai-range": ("222222222222", [like("[0-79]{12}")]),
    "ai-linkcnv": ("1200 1200 1200", []),
    "ao-memory": ("0", [FLAG]),
    "wdog-do-config": ("0 1200 22", [number(0, 2), number(1, 32400, True), like("[012]{2}")]),
    "boot-do-config": ("0 60 22", [FLAG, number(1, 3600, True), like("[012]{2}")]),
    "log-start": ("0", [FLAG]),
    "log-config": ("1 1 0", [FLAG, LONG, LONG]),
    "log-config2": ("60", [number(1, 720)]),
    "event-mode": ("0", [number(0, 2)]),
    "event-di-trig": ("33", [EDGES]),
    "event-do-trig": ("00", [EDGES]),
    "event-ai-trig": ("111111111111", [like("[01-]{12}")]),
    "event-ao-trig": ("00", [like("[01-]{2}")]),
    "event-aitrig-val": ("200", [number(0, 65535)]),
    "event-detec-tm": ("20", [number(0, 1000)]),
    "event-packets": ("5", [like("3|5|10|70")]),
    "event-packets-tm": ("1", [number(1, 60)]),
    "event-alive-tm": ("900", [number(0, 9999)]),
    "event-addr-type": ("0", [FLAG]),
    "event-ip": ("0.0.0.0", [address]),
    "event-host": ("www.domain.xx", [TEXT]),
    "event-dyn-dns": ("0", [FLAG]),
    "event-port": ("20001", [PORT]),
}

# Longer text is cut without a word.
TEXT_LENGTHS = {"machine-name": 31, "machine-id": 31, "usrname": 8, "passwd": 8,
                "adm-usrname": 15, "adm-passwd": 15, "event-host": 47}


def store(settings: dict[str, str], name: str, words: list[str]) -> None:
    check(words, *SETTINGS[name][1])
    if name == "di-cnt-max" and settings["di-cnt-mode"] == "3":
        check(words, number(1, 65535))
    old = settings[name].split()
    if name in TEXT_LENGTHS:
        settings[name] = words[0][:TEXT_LENGTHS[name]]
    elif name == "do-act-mode" or name.endswith("-trig"):
        settings[name] = overlay(old[0], words[0])
    else:
        settings[name] = " ".join(was if word == "-1" else word for was, word in zip(old, words))
