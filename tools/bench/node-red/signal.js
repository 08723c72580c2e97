// An AK0620A's signed FULL frame. Outputs: MQTT, UDP.
const { changes, netboxPoints } = context.get("library");
const crypto = global.get("crypto");
const digest = (text) => crypto.createHash("md5").update(text + MACHINE_ID).digest("hex");

const text = msg.payload;
if (!text.startsWith("@AK0620A ") || digest(text.slice(0, -32)) !== text.slice(-32)) return null;
const words = text.split(" ");
const ack = `@AK0620A@ ${words[1]} 1 eventack ${words[2]} -- -1 -1 NULL sysrsv `;
const reply = { ip: msg.ip, port: msg.port, payload: ack + digest(ack) };
if (text === context.get("last")) return [null, reply];
context.set("last", text);

const id = (context.get("id") || 0) + 1;
context.set("id", id);
const points = netboxPoints(words.slice(4), 6);
const event = {
    topic: "bench/d0/event/signal",
    payload: JSON.stringify({
        id,
        ts: Date.now(),
        kind: { EVT: "change", RST: "boot", LIV: "alive" }[words[3]],
        frame: Number(words[2]),
        uptime: Number(words[words.length - 4]),
        points,
    }),
    retain: false,
};
return [[event, ...changes("d0", points)], reply];
