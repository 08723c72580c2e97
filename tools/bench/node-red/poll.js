// Turns each tick into a request for every device, once the broker has echoed the birth message:
// the MQTT node drops what it is given before it has connected.
if (msg.topic === "bench/status") {
    context.set("requests", REQUESTS);
    return null;
}
return [(context.get("requests") || []).map((request) => ({ ...request }))];
