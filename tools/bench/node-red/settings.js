// Headless: no editor, no HTTP server, no telemetry, and nothing installed on demand.
const dgram = require("dgram");
const net = require("net");

// The UDP nodes have no setting for the address, and would listen on all of them.
const bind = dgram.Socket.prototype.bind;
dgram.Socket.prototype.bind = function (port, done) {
    return bind.call(this, port, "127.0.0.1", done);
};

// The MQTT node has no setting for TCP_NODELAY, and without it waits for delayed ACKs.
const createConnection = net.createConnection;
net.createConnection = (...settings) => createConnection(...settings).setNoDelay(true);

module.exports = {
    uiHost: "127.0.0.1",
    httpAdminRoot: false,
    httpNodeRoot: false,
    disableEditor: true,
    telemetry: { enabled: false, updateNotification: false },
    diagnostics: { enabled: false },
    externalModules: { autoInstall: false, palette: { allowInstall: false } },
    credentialSecret: false,
    flowFile: "flows.json",
    functionGlobalContext: { crypto: require("crypto") },
    logging: { console: { level: "warn" } },
};
