#include "mqtt_payload.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

enum {
    KEEP_SIZE = 4096
};

void scratch_release(struct scratch *scratch, bool all)
{
    if (!all && scratch->capacity <= KEEP_SIZE)
        return;
    free(scratch->data);
    *scratch = (struct scratch){0};
}

void scratch_add(struct scratch *scratch, struct bytes bytes)
{
    if (scratch->size + bytes.size >= scratch->capacity) {
        scratch->capacity = 2 * (scratch->size + bytes.size) + 64;
        scratch->data = alloc_resize(scratch->data, scratch->capacity);
    }
    if (bytes.size)
        memcpy(scratch->data + scratch->size, bytes.data, bytes.size);
    scratch->size += bytes.size;
    scratch->data[scratch->size] = '\0';
}

struct bytes scratch_bytes(const struct scratch *scratch)
{
    return (struct bytes){scratch->data, scratch->size};
}

static void begin(struct scratch *scratch, struct bytes bytes)
{
    scratch->size = 0;
    scratch_add(scratch, bytes);
}

struct bytes mqtt_topic(struct scratch *scratch, const char *const *levels)
{
    begin(scratch, bytes_of(*levels));
    while (*++levels) {
        scratch_add(scratch, BYTES("/"));
        scratch_add(scratch, bytes_of(*levels));
    }
    return scratch_bytes(scratch);
}

static int add_piece(const char *piece, size_t size, void *scratch)
{
    scratch_add(scratch, (struct bytes){(const uint8_t *)piece, size});
    return 0;
}

static void add_integer(struct scratch *scratch, int64_t value)
{
    uint8_t digits[20];
    size_t first = sizeof digits;
    uint64_t rest = value < 0 ? -(uint64_t)value : (uint64_t)value;
    do {
        digits[--first] = (uint8_t)('0' + rest % 10);
        rest /= 10;
    } while (rest);
    if (value < 0)
        digits[--first] = '-';
    scratch_add(scratch, (struct bytes){digits + first, sizeof digits - first});
}

/* Takes the reference. */
static void add_json(struct scratch *scratch, json_t *json)
{
    json_dump_callback(json ? json : json_null(), add_piece, scratch, JSON_STYLE);
    json_decref(json);
}

/* Booleans and whole numbers, which most points are, need no allocation. */
static void add_value(struct scratch *scratch, const struct point *point)
{
    enum value_type type = point->config->settings->shape.type;
    if (point->quality == QUALITY_BAD)
        scratch_add(scratch, BYTES("null"));
    else if (type == VALUE_BOOL)
        scratch_add(scratch, point->value.flag ? BYTES("true") : BYTES("false"));
    else if (type == VALUE_NUMBER && fabs(point->value.number) < 1e15 &&
             point->value.number == trunc(point->value.number))
        add_integer(scratch, (int64_t)point->value.number);
    else
        add_json(scratch, point_value_json(point));
}

struct bytes mqtt_payload_json(struct scratch *scratch, const json_t *json)
{
    begin(scratch, BYTES(""));
    json_dump_callback(json, add_piece, scratch, JSON_STYLE);
    return scratch_bytes(scratch);
}

struct bytes mqtt_payload_state(struct scratch *scratch, const struct point *point)
{
    begin(scratch, BYTES("{\"value\":"));
    add_value(scratch, point);
    scratch_add(scratch, BYTES(",\"ts\":"));
    add_integer(scratch, point->ts_ms);
    scratch_add(scratch, BYTES(",\"quality\":\""));
    scratch_add(scratch, bytes_of(quality_name(point->quality)));
    scratch_add(scratch, BYTES("\""));
    if (point->quality == QUALITY_BAD) {
        scratch_add(scratch, BYTES(",\"reason\":"));
        add_json(scratch, json_string(point->value.text));
    }
    scratch_add(scratch, BYTES("}"));
    return scratch_bytes(scratch);
}

struct bytes mqtt_payload_event(struct scratch *scratch, const struct event *event)
{
    begin(scratch, BYTES("{\"id\":"));
    add_integer(scratch, event->id);
    scratch_add(scratch, BYTES(",\"ts\":"));
    add_integer(scratch, event->ts_ms);
    if (json_object_size(event->keys)) {
        scratch_add(scratch, BYTES(","));
        json_dump_callback(event->keys, add_piece, scratch, JSON_STYLE | JSON_EMBED);
    }
    scratch_add(scratch, BYTES("}"));
    return scratch_bytes(scratch);
}

struct bytes mqtt_payload_late(struct scratch *scratch, struct bytes event)
{
    begin(scratch, bytes_slice(event, 0, event.size - 1));
    scratch_add(scratch, BYTES(",\"late\":true}"));
    return scratch_bytes(scratch);
}
