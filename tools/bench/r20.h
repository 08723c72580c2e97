/* The points in an SiO-X's answer to R20, and the values that the benchmark gives them.
 *
 * The data is 1,190 hex digits. A bit's digit holds four, the lowest number in its lowest bit. */
#pragma once

#include "bytes.h"

enum {
    R20_SIZE = 1190,
    R20_ETHER_OFFSET = 72,
    R20_ETHER_SIZE = 16,
    R20_RUN_STATE_OFFSET = 1186,
};

/* Points are numbered so that each benchmark takes one run of them. */
enum {
    R20_ETHER1 = 0,
    R20_IN1 = 69,
    R20_OUT_COUNT1 = 357,
    R20_FLAG_COUNT1 = 373,
    R20_POINTS = 629,
};

struct r20_point {
    char name[16];
    unsigned offset;
    unsigned digits; /* 0 for a bit */
    unsigned bit;
    unsigned limit; /* every value is below it */
};

/* A table of R20_POINTS, which the caller frees. */
struct r20_point *r20_points(void);
/* The point's number, or R20_POINTS for an unknown name. */
size_t r20_find(struct bytes name);
unsigned r20_get(const struct r20_point *point, const uint8_t *data);
void r20_put(const struct r20_point *point, uint8_t *data, unsigned value);

/* The value after so many changes. It differs between neighbouring points and devices. */
unsigned r20_value(const struct r20_point *points, size_t device, size_t point, uint32_t changes);
/* Appends a value as JSON. */
void r20_show(const struct r20_point *point, unsigned value, struct builder *text);
