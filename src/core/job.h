/* Which job has a bus next, and running it. */
#pragma once

#include "core.h"

/* On the bus's fiber. False if there was none to run. */
bool job_run_next(struct bus *bus);
/* Also while it has yielded to another device's command. */
bool job_is_running(const struct device *dev);
/* Whether that is more than a keep-alive. */
bool job_is_working(const struct device *dev);
