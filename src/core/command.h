/* A write or an action, from its checking to its one result. */
#pragma once

#include "core.h"

/* What was read back for one write. */
struct reading {
    enum {
        READING_NONE,
        READING_BAD,
        READING_VALUE,
    } kind;
    union value raw;
};

struct command {
    struct list node; /* in its bus's queue */
    struct device *dev;
    struct arena arena;
    const char *device_name;
    json_t *result; /* so far: `id`, and `point` or `action` */
    void (*done)(void *context, const char *device, json_t *result);
    void *context;
    char message[MESSAGE_SIZE]; /* why it was refused */

    int64_t deadline_ms;   /* monotonic */
    int64_t expires_ts_ms; /* by the wall clock; 0 if it has no `expires` */
    bool committed;        /* a change has been sent */

    const struct action *action; /* NULL for writes */
    void *arguments;
    json_t *data;

    bool several;
    struct write *writes;
    struct reading *readings;
    size_t count;
};

/* Keeps the reason for the result, and returns `status`. */
enum status command_refuse(struct command *command, enum status status, const char *format, ...)
    PRINTF_LIKE(3, 4);

/* The command whose hook the device is running, or NULL. */
struct command *command_running(const struct device *dev);
enum status command_check_age(struct command *command);
void command_dequeue(struct command *command);
/* The driver reported a point. `raw` is NULL for a bad one. */
void command_note_reading(struct device *dev, const struct point *point, const union value *raw);
/* Gives the result of a command that its job has run, and frees it. */
void command_conclude(struct command *command, enum status status, const char *message);

/* The device's waiting commands. */
void command_fail_waiting(struct device *dev, enum status status, const char *message);
void command_expire_waiting(struct device *dev, int64_t now_ms);
int64_t command_next_deadline_ms(const struct device *dev); /* 0 if there is none */
