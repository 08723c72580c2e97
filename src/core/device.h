/* A device's life, and whether it is online. */
#pragma once

#include "core.h"

/* Takes the config. It is idle until device_start(). */
struct device *device_new(struct gateway *gateway, struct device_config *config);
void device_start(struct device *dev);
/* Takes a config with the same driver and link. The device may have no job and no command. */
void device_reconfigure(struct device *dev, struct device_config *config);
/* Ends its job and commands, and closes what it has open. It stays readable. */
void device_stop(struct device *dev);
/* Once the loop has had a turn after device_stop(), or has ended. */
void device_free(struct device *dev);
/* Stops it now, and frees it as soon as it can be. */
void device_remove(struct device *dev);

void device_go_online(struct device *dev);
void device_go_offline(struct device *dev, const char *why);
/* Keeps the text as its last error, and logs it unless it is the fault that already stands. */
void device_fault(struct device *dev, const char *text);
void device_fault_over(struct device *dev);
/* Hands the driver a frame that no job waits for. `source` is NULL for one from the link. */
void device_receive(struct device *dev, struct bytes frame, const struct sockaddr_storage *source);
/* Tells the outputs that a job or a received frame is done with. */
void device_end_batch(struct device *dev);
