// A Host Link answer to RD, from dm0 on. Output: MQTT.
const { changes } = context.get("library");
const found = /^(@01RD00((?:[0-9A-F]{4})+))([0-9A-F]{2})\*$/.exec(msg.payload);
if (!found || Buffer.from(found[1]).reduce((a, b) => a ^ b) !== parseInt(found[3], 16)) return null;
const words = found[2].match(/..../g).map((word, i) => [`dm${i}`, parseInt(word, 16)]);
return [changes("ccl_gw", Object.fromEntries(words))];
