/* A link as its devices share it: its input, and the one job that has it at a time. */
#pragma once

#include "core.h"

/* Gives the device the bus of its link, and opens the link if it is the first. */
void bus_join(struct device *dev);
/* Ends its job. The last device to leave closes the link. */
void bus_leave(struct device *dev);
bool bus_is_open(const struct bus *bus);
/* Starts the next job if there is one and none runs. From the loop only. */
void bus_kick(struct bus *bus);

/* The running job if it is this device's, else NULL. */
struct job *bus_job_of(const struct device *dev);
/* Makes the device's running job end now. From the loop only. */
void bus_abort(struct device *dev);
/* Suspends the job until bus_wake() or input, as `reason` has it, or until the deadline. */
enum status bus_wait(struct bus *bus, enum bus_wait reason, int64_t deadline_ms);
/* The job goes on at the loop's next turn, if it is the device's and waits for that reason. */
void bus_wake(struct device *dev, enum bus_wait reason);

/* The next whole frame, cut as `dev` expects and logged as its own. False if there is none. */
bool bus_take_frame(struct device *dev, struct bytes *frame);
/* Hands every whole frame to the devices' `receive`. */
void bus_deliver(struct bus *bus);
