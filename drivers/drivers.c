#include "drivers.h"

/* meson.build makes DRIVER_ROWS from its list. */
#define ROW(name) extern const struct driver name;
DRIVER_ROWS
#undef ROW

#define ROW(name) &(name),
const struct driver *const all_drivers[] = {DRIVER_ROWS NULL};
