// SiO-X answers, and `set` of an Ether flag as R25, W04, R25. Outputs: MQTT, TCP.
const { bit, takeStatus, takeEther, commands } = context.get("siox");
const text = msg.payload;
if (text.startsWith("@R20")) return [takeStatus(msg.device, text), null];

const request = (frame) => ({ ...FIRST_DEVICE, payload: `${frame}\r\n` });
if (msg.topic) {
    const number = /\/set\/ether(\d+)$/.exec(msg.topic)?.[1];
    if (msg.retain || !(number >= 1 && number <= 64) || !/^(true|false)$/.test(text)) return null;
    commands.push({ index: number - 1, value: text === "true", written: false });
    return commands.length === 1 ? [null, request("@R25")] : null;
}

const command = commands[0];
if (!command) return null;
if (text === "@W04") {
    command.written = true;
    return [null, request("@R25")];
}
const flags = text.slice(4);
if (!command.written) {
    const at = command.index >> 2;
    const mask = 1 << (command.index & 3);
    const digit = (parseInt(flags[at], 16) & ~mask) | (command.value ? mask : 0);
    const changed = flags.slice(0, at) + digit.toString(16).toUpperCase() + flags.slice(at + 1);
    return [null, request(`@W04${changed}`)];
}
commands.shift();
const value = bit(flags, 0, command.index);
const result = {
    topic: `bench/${msg.device}/result`,
    payload: JSON.stringify({
        point: `ether${command.index + 1}`,
        ok: value === command.value,
        value,
        ts: Date.now(),
    }),
    retain: false,
};
return [[...takeEther(msg.device, flags), result], commands.length ? request("@R25") : null];
