/* Events, and those who wait for them to be safe. */
#pragma once

#include "core.h"

/* Forgets the device's after-safe callbacks: it was never acknowledged, so it will send again. */
void event_drop_waiters(struct device *dev);
