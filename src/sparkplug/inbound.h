/* What hosts send: DCMD, NCMD and STATE. Each decoder returns NULL, or what is wrong. */
#pragma once

#include "bytes.h"

#define INBOUND_REBIRTH_METRIC "Node Control/Rebirth"

struct host_state {
    bool online;
    int64_t ts_ms;
};

/* Gives the write as `{"points":{...}}`, which the caller frees. One bad metric spoils it all. */
const char *inbound_device_command(struct bytes payload, char **write);
const char *inbound_node_command(struct bytes payload, bool *rebirth);
const char *inbound_host_state(struct bytes payload, struct host_state *state);
