/* Topics and payloads, written into memory that is used again and again. */
#pragma once

#include "gateway.h"

/* A zeroed one is empty. What each call returns is NUL-terminated, and valid until the next. */
struct scratch {
    uint8_t *data;
    size_t size;
    size_t capacity;
};

/* Keeps memory of a modest size, unless `all`. */
void scratch_release(struct scratch *scratch, bool all);
void scratch_add(struct scratch *scratch, struct bytes bytes);
struct bytes scratch_bytes(const struct scratch *scratch);

/* Joins the levels with slashes. They end at the first NULL. */
struct bytes mqtt_topic(struct scratch *scratch, const char *const *levels);
#define MQTT_TOPIC(scratch, ...) mqtt_topic(scratch, (const char *const[]){__VA_ARGS__, NULL})

struct bytes mqtt_payload_json(struct scratch *scratch, const json_t *json);
struct bytes mqtt_payload_state(struct scratch *scratch, const struct point *point);
struct bytes mqtt_payload_event(struct scratch *scratch, const struct event *event);
/* An event's payload, with `late`. */
struct bytes mqtt_payload_late(struct scratch *scratch, struct bytes event);
