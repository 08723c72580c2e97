// A frame of an NCT master's transfer: a reading, or the end. Outputs: MQTT, TCP.
const { state } = context.get("library");
if (msg.payload[2] !== "8") return null;
const point = `eps${Number(msg.payload.slice(0, 2))}`;
const reading = state("nikon_nct", point, msg.payload.slice(3), Date.now());
return [reading, { host: msg.host, port: msg.port, payload: "\x06" }];
