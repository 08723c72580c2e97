/* The status page, the JSON API and the metrics, as an output of the gateway. */
#pragma once

#include "gateway.h"

/* Listens if `http.listen` is set, and follows reloads and the stop by itself. False, after
 * logging the cause, if it cannot listen: nothing is added then, and no handle is open. */
bool http_output_start(struct gateway *gateway);
