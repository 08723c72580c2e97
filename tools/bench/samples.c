#include "samples.h"

#include "alloc.h"

#include <inttypes.h>
#include <stdio.h>

void samples_add(struct samples *samples, int64_t value_us)
{
    if (samples->count == samples->capacity) {
        samples->capacity = 2 * samples->capacity + 1024;
        samples->values_us = alloc_resize(samples->values_us, samples->capacity * sizeof value_us);
    }
    samples->values_us[samples->count++] = value_us;
}

void samples_print(struct samples *samples, const char *name)
{
    fputs(name, stdout);
    for (size_t i = 0; i < samples->count; i++)
        printf(" %" PRId64, samples->values_us[i]);
    putchar('\n');
    free(samples->values_us);
    *samples = (struct samples){0};
}
