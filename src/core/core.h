/* What the core's files share. Outputs use gateway.h, and drivers dev.h. */
#pragma once

#include "channel.h"
#include "dev.h"
#include "fiber.h"
#include "gateway.h"
#include "inbox.h"
#include "listener.h"
#include "log.h"

#define MESSAGE_SIZE 256

struct gateway {
    uv_loop_t *loop;
    struct gateway_options options;
    struct config *config;
    struct device **devices; /* in the config's order */
    struct device **by_name;
    size_t device_count;
    struct list outputs;
    struct list buses;
    struct listeners listeners;
    struct fiber_pool fibers;
    int64_t started_ms;

    int64_t safe_event_id;
    struct list safe_waiters;

    /* A reload and a stop both wait here for running jobs to end. */
    uv_timer_t settle_timer;
    int64_t settle_deadline_ms;
    struct config *next_config;
    bool stopping;
};

/* Calls a hook, with the further arguments, on each output that has it. */
#define TELL_OUTPUTS(gateway, hook, ...)                                                           \
    list_for_each (told, &(gateway)->outputs) {                                                    \
        struct output *output = CONTAINER_OF(told, struct output, node);                           \
        if (output->hook)                                                                          \
            output->hook(output, __VA_ARGS__);                                                     \
    }

/* When a device next needs attention. All times are monotonic, and 0 is never. */
struct schedule {
    uv_timer_t timer;
    int64_t poll_at_ms;
    int64_t retry_at_ms;
    int64_t resting_until_ms; /* a dead unit leaves its line to the others */
    int64_t republish_at_ms;
    int64_t last_request_ms;
    int64_t last_heard_ms;
    bool poll_due; /* it waits for the bus, or runs */
};

struct device {
    struct device_view view;
    struct device_config *config;
    struct gateway *gateway;
    void *state;
    struct schedule schedule;

    struct bus *bus;
    struct list bus_node;
    struct list due_node;
    struct sender *sender;
    unsigned commands_waiting;
    bool held; /* by a reload or a stop: it gets no new job but the keep-alive */

    bool started;
    bool desynced;
    bool resyncing;
    bool keeping_alive;
    unsigned unanswered;        /* requests in a row */
    char silence[MESSAGE_SIZE]; /* how the last of them went unanswered */
    bool known_offline;         /* and not just unheard of since the start */

    bool receiving;                        /* its `receive` or an after-safe callback runs */
    const struct sockaddr_storage *source; /* of that frame, if it came to the listening port */
    struct bytes frame;                    /* the last one handed to the driver */
    int64_t frame_ts_ms;

    bool refresh_wanted; /* dev_changed() is true until a poll begun after this has succeeded */
    bool refreshing;
    json_t *told_identity;
    bool identity_touched;
    bool directions_changed;

    struct event event; /* the one being filled in */
    int64_t last_event_id;
    unsigned safe_waiters;

    bool traced;
    struct frame_log *frames;
    bool faulted; /* `last_error` was logged, and its end was not */
    struct log_limit status_limit;
    struct log_limit warning_limit;
};

/* One poll, keep-alive or command, while it runs. */
struct job {
    struct device *dev;
    struct command *command; /* NULL in all but a command's own hook */
    struct job *outer;       /* the poll that yielded to it, or NULL */
    int64_t sent_us;         /* 0 once it is answered */
    int64_t deadline_ms;
    int64_t extra_ms;
    const char *rejection; /* of the last frame since the request */
    char message[MESSAGE_SIZE];
};

enum bus_wait {
    WAIT_NONE,
    WAIT_FRAME,
    WAIT_WAKE,
    WAIT_SAFE,
};

/* One link, its devices, and the jobs that take turns on it. */
struct bus {
    struct list node;
    struct gateway *gateway;
    struct channel *channel; /* NULL for a device without a link */
    struct list devices;
    size_t device_count;

    struct list commands;
    struct list due; /* devices that wait for a poll or a keep-alive */
    unsigned commands_in_a_row;
    struct fiber *fiber;
    struct job *job;
    bool aborted; /* every wait of the running job gives STATUS_OFFLINE */
    enum bus_wait waiting;
    bool woken;
    uv_timer_t wait_timer;

    struct inbox inbox;
    uv_timer_t quiet_timer;
    int64_t input_ms;    /* when bytes last came: monotonic, */
    int64_t input_ts_ms; /* and by the wall clock */
    size_t heard;        /* bytes since the last request, */
    size_t heard_odd;    /* and those among them that are not text */
};
