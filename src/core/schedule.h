/* One timer a device: polls at a fixed rate, keep-alives, republishing, silence and expiry. */
#pragma once

#include "core.h"

/* The device or its link is new: has it polled now if it can be, and then at its rate. */
void schedule_begin(struct device *dev);
/* Has it polled after that delay, unless a poll comes sooner. */
void schedule_retry(struct device *dev, int64_t delay_ms);
void schedule_poll_over(struct device *dev, bool succeeded, int64_t took_ms);
bool schedule_needs_keepalive(const struct device *dev);
/* Sets the timer anew, after something that it waits for has changed. */
void schedule_update(struct device *dev);
