#include "log.h"

#include "clock.h"
#include "text.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

enum {
    LINE_SIZE = 4000,
    LIMIT_WINDOW_MS = 60000,
    LIMIT_LINES = 5,
};

static const struct level {
    const char *name;
    int priority;
} levels[] = {{"error", 3}, {"warning", 4}, {"info", 6}, {"debug", 7}}, trace = {"trace", 7};

/* The log belongs to the process. Both are set once. */
static enum log_level most_verbose = LOG_LEVEL_INFO;
static bool to_journal;

/* $JOURNAL_STREAM is inherited, so it counts only if it names our stderr. */
static bool stderr_is_journal(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat status;
    if (!stream || fstat(fileno(stderr), &status) != 0)
        return false;
    char own[48];
    snprintf(own, sizeof own, "%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    return strcmp(own, stream) == 0;
}

void log_init(enum log_level most)
{
    most_verbose = most;
    to_journal = stderr_is_journal();
}

static void write_line(const struct level *level, unsigned withheld, const char *format,
                       va_list arguments)
{
    char message[LINE_SIZE];
    vsnprintf(message, sizeof message, format, arguments);

    struct builder line = BUILDER(LINE_SIZE);
    if (to_journal) {
        builder_printf(&line, "<%d>", level->priority);
    } else {
        int64_t now_ms = clock_epoch_ms();
        time_t seconds = now_ms / 1000;
        struct tm utc;
        char stamp[32];
        strftime(stamp, sizeof stamp, "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &utc));
        builder_printf(&line, "%s.%03dZ %s: ", stamp, (int)(now_ms % 1000), level->name);
    }
    text_show_line(bytes_of(message), &line);
    if (withheld)
        builder_printf(&line, " (and %u more since the last such line)", withheld);
    line.data[line.size] = '\n';
    fwrite(line.data, 1, line.size + 1, stderr);
}

void log_write(enum log_level level, const char *format, ...)
{
    if (level > most_verbose)
        return;
    va_list arguments;
    va_start(arguments, format);
    write_line(&levels[level], 0, format, arguments);
    va_end(arguments);
}

void log_trace(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    write_line(&trace, 0, format, arguments);
    va_end(arguments);
}

void log_limited(struct log_limit *limit, enum log_level level, const char *format, ...)
{
    if (level > most_verbose)
        return;
    int64_t now_ms = clock_monotonic_ms();
    if (limit->written == 0 || now_ms - limit->window_ms >= LIMIT_WINDOW_MS) {
        limit->window_ms = now_ms;
        limit->written = 0;
    }
    if (limit->written == LIMIT_LINES) {
        limit->withheld++;
        return;
    }
    limit->written++;
    va_list arguments;
    va_start(arguments, format);
    write_line(&levels[level], limit->withheld, format, arguments);
    va_end(arguments);
    limit->withheld = 0;
}
