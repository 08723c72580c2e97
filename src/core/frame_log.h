/* Frames for people: the trace, and the last few for the status page. */
#pragma once

#include "core.h"

void frame_log_add(struct device *dev, struct bytes frame, bool sent);
/* Appends at most `most` bytes of the frame, readable and without its secrets. */
void frame_log_show(const struct device *dev, struct bytes frame, size_t most,
                    struct builder *output);
