"""A Sparkplug host on Google's protobuf, with a schema of its own from the specification's tables.

Every message that it reads is held against the rules that apply to all of its type. Comments in
brackets name the specification's assertions, without their prefix `tck-id-`.
"""

from dataclasses import dataclass

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from rig.support import wait_until

INT8, INT16, INT32, INT64, UINT8, UINT16, UINT32, UINT64, FLOAT, DOUBLE, BOOLEAN, STRING = \
    range(1, 13)
BAD, GOOD, STALE = 0, 192, 500
REBIRTH = "Node Control/Rebirth"
SCHEMA = {
    "Payload": "1 uint64 timestamp, 2 Metric* metrics, 3 uint64 seq, 4 string uuid, 5 bytes body",
    "Metric": "1 string name, 2 uint64 alias, 3 uint64 timestamp, 4 uint32 datatype, "
              "5 bool is_historical, 6 bool is_transient, 7 bool is_null, "
              "9 PropertySet properties, 10 uint32 int_value, 11 uint64 long_value, "
              "12 float float_value, 13 double double_value, 14 bool boolean_value, "
              "15 string string_value, 16 bytes bytes_value",
    "PropertySet": "1 string* keys, 2 PropertyValue* values",
    "PropertyValue": "1 uint32 type, 2 bool is_null, 3 uint32 int_value, 4 uint64 long_value, "
                     "5 float float_value, 6 double double_value, 7 bool boolean_value, "
                     "8 string string_value",
}
FIELD_OF = {INT32: "int_value", INT64: "long_value", DOUBLE: "double_value",
            BOOLEAN: "boolean_value", STRING: "string_value"}


def payload_class():
    file = descriptor_pb2.FileDescriptorProto(name="host.proto", syntax="proto2")
    for name, fields in SCHEMA.items():
        message = file.message_type.add(name=name)
        for number, kind, field_name in map(str.split, fields.split(",")):
            field = message.field.add(name=field_name, number=int(number))
            field.label = field.LABEL_REPEATED if kind.endswith("*") else field.LABEL_OPTIONAL
            kind = kind.rstrip("*")
            if kind in SCHEMA:
                field.type, field.type_name = field.TYPE_MESSAGE, "." + kind
            else:
                field.type = getattr(field, "TYPE_" + kind.upper())
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.MessageFactory(pool).GetPrototype(pool.FindMessageTypeByName("Payload"))


Payload = payload_class()


def value_of(holder, datatype):
    """The one value field that is set must be the datatype's."""
    fields = [field.name for field, _ in holder.ListFields() if field.name.endswith("_value")]
    # [operational-behavior-data-publish-dbirth-values]
    assert fields == ([] if holder.is_null else [FIELD_OF[datatype]])
    value = None if holder.is_null else getattr(holder, fields[0])
    return value - (1 << 64) if datatype == INT64 and value and value >> 63 else value


def metric(name, value, typed=True):
    """The fields of a command's metric, in the datatype that a birth would give it."""
    datatype = {bool: BOOLEAN, int: INT64, float: DOUBLE, str: STRING}[type(value)]
    return {"name": name, FIELD_OF[datatype]: value % (1 << 64) if datatype == INT64 else value,
            **({"datatype": datatype} if typed else {})}


def encode(*metrics):
    return Payload(timestamp=1, metrics=metrics).SerializeToString()


class Metric:
    def __init__(self, raw):
        # [payloads-name-requirement] [payloads-metric-datatype-req]
        # [payloads-name-birth-data-requirement]
        assert raw.name and raw.datatype and raw.timestamp > 1.5e12 and not raw.HasField("alias")
        # [payloads-propertyset-keys-array-size]
        assert len(raw.properties.keys) == len(raw.properties.values)
        self.name, self.datatype, self.timestamp = raw.name, raw.datatype, raw.timestamp
        self.historical = raw.is_historical
        self.value = value_of(raw, raw.datatype)
        properties = dict(zip(raw.properties.keys, raw.properties.values))
        self.properties = {key: value_of(value, value.type) for key, value in properties.items()}
        self.quality = self.properties.get("Quality", GOOD)
        # [payloads-propertyset-quality-value-type] [payloads-propertyset-quality-value-value]
        assert "Quality" not in properties or properties["Quality"].type == INT32
        assert self.quality in (BAD, GOOD, STALE)


@dataclass
class Heard:
    type: str
    device: str
    metrics: list
    raw: bytes

    def __getitem__(self, name):
        return next(metric for metric in self.metrics if metric.name == name)

    @property
    def values(self):
        return {metric.name: metric.value for metric in self.metrics}


class Host:
    """Its client must be subscribed before the node connects."""

    def __init__(self, client, group="plant1", node="edge1"):
        self.client, self.group, self.node = client, group, node
        self._heard = []
        self._read = 0
        self._seq = self._bd_seq = None
        self._devices = {}  # of those that are alive: each metric's latest, by name

    @property
    def heard(self):
        messages = self.client.messages[self._read:]
        self._read += len(messages)
        for message in messages:
            # [topic-structure]
            namespace, group, kind, node, device = (message.topic.split("/") + [None] * 4)[:5]
            if (namespace, group, node) == ("spBv1.0", self.group, self.node) and "CMD" not in kind:
                assert (device is None) == kind.startswith("N")
                self._take(kind, device, message)
        return self._heard

    def _take(self, kind, device, message):
        payload = Payload.FromString(message.payload)
        heard = Heard(kind, device, [Metric(raw) for raw in payload.metrics], message.payload)
        self._heard.append(heard)
        if kind == "NDEATH":
            # [payloads-ndeath-will-message-qos] [payloads-ndeath-seq] [topics-ndeath-payload]
            assert message.qos == 1 and not payload.HasField("seq")
            assert list(heard.values) == ["bdSeq"] and heard["bdSeq"].datatype == INT64
            if heard["bdSeq"].value == self._bd_seq:
                self._seq, self._devices = None, {}
            return
        # [topics-nbirth-mqtt] [topics-dbirth-mqtt] [topics-ddata-mqtt] [topics-ddeath-mqtt]
        assert message.qos == 0 and not message.retain
        # [payloads-nbirth-timestamp] [payloads-dbirth-timestamp] [payloads-ddata-timestamp]
        # [payloads-ddeath-timestamp]
        assert payload.timestamp > 1.5e12
        # [topics-nbirth-seq-num] [payloads-sequence-num-incrementing]
        # [principles-birth-certificates-order]
        assert kind == "NBIRTH" or self._seq is not None
        assert payload.HasField("seq")
        assert payload.seq == (0 if kind == "NBIRTH" else (self._seq + 1) % 256)
        self._seq = payload.seq
        # [operational-behavior-data-publish-dbirth-order]
        times = [metric.timestamp for metric in heard.metrics if not metric.historical]
        assert times == sorted(times)

        if kind == "NBIRTH":
            self._bd_seq, self._devices = heard["bdSeq"].value, {}
        elif kind == "DBIRTH":
            assert not any(metric.historical for metric in heard.metrics)
            self._devices[device] = {metric.name: metric for metric in heard.metrics}
        elif kind == "DDEATH":
            del self._devices[device]
        else:
            # [payloads-ddata-order] [operational-behavior-data-publish-dbirth]
            assert kind == "DDATA" and heard.metrics
            for metric in heard.metrics:
                assert metric.datatype == self._devices[device][metric.name].datatype
                if not metric.historical:
                    self._devices[device][metric.name] = metric

    def all(self, kind, device=None, count=0):
        """Every such message so far, once there are at least `count`."""
        def found():
            return [one for one in self.heard if (one.type, one.device) == (kind, device)]
        wait_until(lambda: len(found()) >= count, f"{count} {kind} of {device}")
        return found()

    def tag(self, device, name):
        """The present metric; None while the device is dead."""
        return self._devices.get(device, {}).get(name) if self.heard else None

    def shows(self, device, name, value, quality=GOOD):
        def matches():
            tag = self.tag(device, name)
            same_type = tag and type(tag.value) is type(value)
            return same_type and (tag.value, tag.quality) == (value, quality)
        wait_until(matches, f"{device}/{name} to be {value!r}")

    def history(self, device, name):
        return [metric for one in self.all("DDATA", device) for metric in one.metrics
                if metric.historical and metric.name == name]

    def dcmd(self, device, payload, **options):
        self.client.publish(f"spBv1.0/{self.group}/DCMD/{self.node}/{device}", payload, **options)

    def ncmd(self, payload):
        self.client.publish(f"spBv1.0/{self.group}/NCMD/{self.node}", payload)

    def state(self, online, timestamp, host="scada"):
        self.client.publish(f"spBv1.0/STATE/{host}", {"online": online, "timestamp": timestamp},
                            retain=True)
