/* The log: one line an entry on stderr, from any thread. Control characters are escaped. */
#pragma once

#include "bytes.h"

enum log_level {
    LOG_LEVEL_ERROR,
    LOG_LEVEL_WARNING,
    LOG_LEVEL_INFO,
    LOG_LEVEL_DEBUG,
};

/* Call before any thread starts. Lines carry journal priorities if stderr is the journal. */
void log_init(enum log_level most);
void log_write(enum log_level level, const char *format, ...) PRINTF_LIKE(2, 3);
/* A line that the user asked for by name, whatever the level. */
void log_trace(const char *format, ...) PRINTF_LIKE(1, 2);

#define log_error(...) log_write(LOG_LEVEL_ERROR, __VA_ARGS__)
#define log_warning(...) log_write(LOG_LEVEL_WARNING, __VA_ARGS__)
#define log_info(...) log_write(LOG_LEVEL_INFO, __VA_ARGS__)
#define log_debug(...) log_write(LOG_LEVEL_DEBUG, __VA_ARGS__)

/* For what outsiders can cause at will. Starts zeroed, and belongs to one thread. */
struct log_limit {
    int64_t window_ms;
    unsigned written;
    unsigned withheld;
};

/* Writes five lines a minute at most; the next line says how many were withheld. */
void log_limited(struct log_limit *limit, enum log_level level, const char *format, ...)
    PRINTF_LIKE(3, 4);
