/* Latencies, which Python pools over the rounds. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* A zeroed one is empty. */
struct samples {
    int64_t *values_us;
    size_t count;
    size_t capacity;
};

void samples_add(struct samples *samples, int64_t value_us);
/* Prints `name` and every value on one line, and empties it. */
void samples_print(struct samples *samples, const char *name);
