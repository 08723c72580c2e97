// The answers for a UIO-5144's five ports, which are asked one after the other. Outputs: MQTT, TCP.
const { changes } = context.get("library");
const ports = [...(msg.ports || []), Number(msg.payload.split(",").pop())];
if (ports.length < 5) {
    const payload = `:${ports.length < 3 ? "INPUT" : "OUTPUT"}? BYTE${ports.length}\n`;
    return [null, { host: msg.host, port: msg.port, ports, payload }];
}
const points = {};
ports.forEach((value, port) => {
    for (let bit = 0; bit < 8; bit++) points[`bit${port}${bit}`] = ((value >> bit) & 1) === 1;
});
return [changes("uio5144", points), null];
