#include "clock.h"

#include <time.h>

#define EPOCH_MS_OF_2025 1735689600000

static int64_t read_us(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

int64_t clock_monotonic_us(void)
{
    return read_us(CLOCK_MONOTONIC);
}

int64_t clock_monotonic_ms(void)
{
    return read_us(CLOCK_MONOTONIC) / 1000;
}

int64_t clock_epoch_ms(void)
{
    return read_us(CLOCK_REALTIME) / 1000;
}

bool clock_is_set(void)
{
    return clock_epoch_ms() >= EPOCH_MS_OF_2025;
}
