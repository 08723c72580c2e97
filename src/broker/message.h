/* An MQTT message, and what can become of one. */
#pragma once

#include "bytes.h"

/* Unless the connection asks for more, a longer payload arrives cut to this size. */
#define MESSAGE_MAX_RECEIVED 65537
/* The most messages that are ever under way on one connection. */
#define MESSAGE_MAX_UNSETTLED 512

struct message {
    const char *topic;
    struct bytes payload;
    int qos; /* 0 or 1 */
    bool retain;
    /* MQTT 5 only. */
    const char *response_topic; /* of a received message; NULL: none */
    struct bytes correlation;   /* `data` is NULL if there is none */
    int64_t lifetime_ms; /* what is left of a received message's expiry interval; 0: it has none */
};

/* Comes back when its message is settled, and means nothing to the connection. */
struct message_tag {
    int kind;
    int64_t id;
};

enum message_fate {
    MESSAGE_TAKEN,
    MESSAGE_DEFERRED, /* refused for a reason that passes, such as a quota */
    MESSAGE_REFUSED,  /* for its topic or its size: trying again soon is of little use */
};

/* MQTT 5's reason codes, and one of our own. Those from REASON_FAILURE on are refusals. */
enum message_reason {
    REASON_SUCCESS = 0,
    REASON_FAILURE = 0x80,
    REASON_IMPLEMENTATION = 0x83,
    REASON_BAD_TOPIC = 0x90,
    REASON_TOO_LARGE = 0x95,
    REASON_QUOTA = 0x97,
    REASON_NO_RETAIN = 0x9A,
    REASON_NO_QOS = 0x9B,
    REASON_USE_ANOTHER = 0x9C,
    REASON_MOVED = 0x9D,
    REASON_NO_WILDCARDS = 0xA2,
    REASON_SET_ASIDE = 0xFF, /* not sent, since the broker has hung up on its like */
};

/* Of its PUBLISH packet, or a few bytes more. */
size_t message_packet_size(const struct message *message);
enum message_fate message_fate_of(uint8_t reason);
/* Also takes the return codes of a 3.1.1 CONNACK. */
const char *message_explain(int reason);
