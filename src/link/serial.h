/* Serial ports through termios. */
#pragma once

#include "link_spec.h"

#define SERIAL_SPEEDS "300, 600, 1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200, 230400"

bool serial_has_speed(uint64_t baud);
/* A locked, raw, non-blocking descriptor; or -1, with the cause and its cure in `problem`. */
int serial_open(const struct link_spec *spec, struct builder *problem);
/* Drops what has been written and has not left yet. */
void serial_discard_output(int descriptor);
