// An AK0620A's answer to `mix`. Output: MQTT.
const { changes, netboxPoints } = context.get("library");
const words = msg.payload.trim().split(" ");
if (words[1]?.toLowerCase() !== "mix") return null;
return [changes("ak0620a", netboxPoints(words.slice(2), 5))];
