/* Deadlines use the monotonic clock. The wall clock only stamps messages. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

int64_t clock_monotonic_ms(void);
int64_t clock_monotonic_us(void);
int64_t clock_epoch_ms(void);
/* False on a box that booted without the time and has not been told it yet. */
bool clock_is_set(void);
