/* Config errors: collected while reading, and reported in file order. */
#pragma once

#include "alloc.h"

#include <stdarg.h>

/* Both count from 1. */
struct position {
    uint32_t line;
    uint32_t column;
};

/* Starts zeroed. */
struct problems {
    struct problem *items;
    size_t count;
    size_t raised; /* also counts repeats, and those past the limit */
};

void problems_add(struct problems *problems, struct position at, const char *format, ...)
    PRINTF_LIKE(3, 4);
/* So many that reading on is of no use. */
bool problems_overflowed(const struct problems *problems);
/* Reports each as "PATH:LINE:COLUMN: message", and frees them. */
void problems_report(struct problems *problems, const char *path, void (*report)(const char *line));

/* Finds the valid word nearest to a wrong one. Start with `wrong` alone. */
struct suggestion {
    const char *wrong;
    char nearest[72];
    size_t distance;
};

void suggestion_consider(struct suggestion *suggestion, const char *valid);
/* " (it holds a full-width space)" and the like, for text that looks right and is not; else "". */
const char *problems_hint(const char *text);
