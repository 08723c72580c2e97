"""What Home Assistant's MQTT integration makes of discovery configs and states.

Templates are rendered by Jinja2's sandbox, as there. Where Home Assistant would log an error or
drop something, this fails the test.
"""

import json
import math
import re

from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from rig.support import wait_until

JINJA = ImmutableSandboxedEnvironment(undefined=StrictUndefined)
COMMON_KEYS = {"unique_id", "default_entity_id", "name", "device", "origin", "availability",
               "availability_mode", "entity_category", "enabled_by_default"}
STATE_KEYS = {"state_topic", "value_template", "device_class"}
PLATFORM_KEYS = {
    "binary_sensor": STATE_KEYS | {"payload_on", "payload_off"},
    "switch": STATE_KEYS | {"command_topic", "payload_on", "payload_off", "state_on", "state_off"},
    "sensor": STATE_KEYS | {"unit_of_measurement", "state_class", "suggested_display_precision"},
    "number": STATE_KEYS | {"command_topic", "unit_of_measurement", "min", "max", "step", "mode"},
    "text": {"state_topic", "value_template", "command_topic", "command_template", "max"},
    "event": {"state_topic", "value_template", "event_types"},
    "button": {"command_topic", "payload_press"},
}
DEVICE_KEYS = {"identifiers", "name", "manufacturer", "model", "model_id", "sw_version",
               "serial_number", "via_device"}
UNAVAILABLE, UNKNOWN = "unavailable", "unknown"


def render(template, payload):
    text = payload.decode()
    if template is None:
        return text
    return JINJA.from_string(template).render(value=text, value_json=json.loads(text)).strip()


class Entity:
    def __init__(self, client, topic, config):
        self.client = client
        self.topic = topic
        self.config = config
        self.platform = topic.split("/")[-4]
        self.id = config["default_entity_id"]

    def validate(self):
        config = self.config
        assert re.fullmatch(r".+/\w+/[\w-]+/[\w-]+/config", self.topic, re.ASCII)
        assert re.fullmatch(self.platform + r"\.[a-z0-9]+(_[a-z0-9]+)*", self.id)
        assert set(config) <= COMMON_KEYS | PLATFORM_KEYS[self.platform]
        assert set(config["device"]) <= DEVICE_KEYS and config["device"]["identifiers"]
        assert all([*config["device"].values(), config["origin"]["name"], config["name"]])
        assert None not in config.values()
        for key in {"state_topic", "command_topic"} & PLATFORM_KEYS[self.platform]:
            assert config[key]
        if self.platform.endswith("sensor"):
            assert config.get("entity_category") != "config"
        if self.platform == "number":
            assert config["min"] < config["max"] and config["step"] >= 0.001
        if self.platform == "text":
            assert 0 < config["max"] <= 255

    @property
    def available(self):
        def online(source):
            latest = self.client.on(source["topic"])[-1:]
            return latest and render(source.get("value_template"), latest[0].payload) == "online"
        sources = self.config.get("availability", [])
        assert len(sources) < 2 or self.config["availability_mode"] == "all"
        return all(map(online, sources))

    def read(self, payload):
        """The state that a message gives; for an event its attributes, or None if it is ignored."""
        config = self.config
        text = render(config.get("value_template"), payload)
        if self.platform == "event":
            attributes = json.loads(text) if text else None
            assert not attributes or attributes["event_type"] in config["event_types"]
            return attributes
        if self.platform == "text":
            assert len(text) <= config["max"]
            return text
        if text == "None":
            return UNKNOWN
        if self.platform == "binary_sensor":
            return {config["payload_on"]: True, config["payload_off"]: False}[text]
        if self.platform == "switch":
            return {config["state_on"]: True, config["state_off"]: False}[text]
        if self.platform == "number":
            assert config["min"] <= float(text) <= config["max"]
            return float(text)
        if {"unit_of_measurement", "state_class", "suggested_display_precision"} & set(config):
            assert math.isfinite(float(text))
            return float(text)
        assert len(text) <= 255
        return text

    @property
    def states(self):
        return [self.read(message.payload) for message in self.client.on(self.config["state_topic"])
                if message.payload]

    @property
    def state(self):
        return (self.states or [UNKNOWN])[-1] if self.available else UNAVAILABLE

    def shows(self, state):
        wait_until(lambda: self.state == state, f"{self.id} to show {state!r}")

    def command(self, value=None):
        """Operates the control, and returns the gateway's result."""
        config = self.config
        if self.platform == "button":
            payload = config["payload_press"]
        elif self.platform == "switch":
            payload = config["payload_on" if value else "payload_off"]
        elif self.platform == "number":
            assert config["min"] <= value <= config["max"]
            payload = str(int(value) if float(value).is_integer() else value)
        else:
            payload = JINJA.from_string(config["command_template"]).render(value=value).strip()
        device = config["command_topic"].split("/")[-3]
        before = len(self.client.results(device))
        self.client.publish(config["command_topic"], payload)
        return self.client.results(device, before + 1)[before]


class HomeAssistant:
    def __init__(self, client, prefix="homeassistant"):
        self.client = client
        self.prefix = prefix

    @property
    def entities(self):
        latest = {message.topic: message for message in list(self.client.messages)
                  if message.topic.startswith(self.prefix + "/")
                  and message.topic.endswith("/config")}
        return [Entity(self.client, topic, message.json) for topic, message in latest.items()
                if message.payload]

    @property
    def ids(self):
        return {entity.id for entity in self.entities}

    def __getitem__(self, entity_id):
        return wait_until(lambda: next((e for e in self.entities if e.id == entity_id), None),
                          entity_id)

    def loses(self, entity_id):
        wait_until(lambda: entity_id not in self.ids, f"{entity_id} to go")
