#pragma once

#include "driver.h"

/* Every driver of this build. Ends with NULL. */
extern const struct driver *const all_drivers[];
