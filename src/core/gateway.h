/* The core as outputs see it: devices to read, changes to hear of, and commands to submit.
 * Everything here belongs to the loop's thread. */
#pragma once

#include "list.h"
#include "point.h"

#include <uv.h>

struct gateway;

/* --- Devices. A pointer to one, its config or its points holds until `reloaded`. --- */

struct device_stats {
    uint64_t polls;
    uint64_t polls_skipped; /* the one before was still waiting or running */
    uint64_t requests;
    uint64_t timeouts;
    uint64_t bad_frames;
    uint64_t connects;
    uint64_t events;
    uint64_t events_missed;
    uint64_t commands;
    uint64_t commands_failed;
    int64_t response_us; /* of the last answer */
};

/* The part of a device that outputs may read. */
struct device_view {
    const struct device_config *config;
    struct point *points; /* config->point_count of them */
    size_t position;      /* in the gateway's list */
    bool online;
    int64_t seen_ts_ms; /* the last good frame; 0: never */
    char last_error[256];
    int64_t last_error_ts_ms; /* 0: there was none */
    struct device_stats stats;
    json_t *identity; /* what the device says of itself */
};

/* A frame as people may see it: secrets hidden, control bytes spelled out, long ones cut. */
struct shown_frame {
    int64_t ts_ms;
    bool sent;
    size_t size; /* on the wire */
    const char *text;
};

/* New references: the payload of `info`, and the counters by name. */
json_t *device_describe(const struct device_view *device);
json_t *device_stats_json(const struct device_view *device);
/* Visits the last frames, oldest first. They are kept while `http.listen` is set. */
void device_each_frame(const struct device_view *device,
                       void (*visit)(void *context, const struct shown_frame *frame),
                       void *context);

/* --- Outputs --- */

struct event {
    const struct device_view *device;
    const struct event_kind *kind;
    int64_t id;
    int64_t ts_ms;
    json_t *keys; /* the event's own */
};

/* Embed it in the output's struct. Every hook is optional, borrows its arguments, never blocks,
 * and may run on a job's stack (256 KiB). */
struct output {
    void (*point_changed)(struct output *output, const struct device_view *device,
                          const struct point *point);
    /* It went online, before the values of that poll; or offline, before its points go stale. */
    void (*status_changed)(struct output *output, const struct device_view *device);
    /* Its identity changed, or which of its points are writable. */
    void (*described)(struct output *output, const struct device_view *device);
    /* The changes of one poll, command or received frame are all told. */
    void (*batch_done)(struct output *output, const struct device_view *device);
    /* One output may keep events. It sees each first, gives it an id above all earlier ones, and
     * calls gateway_events_safe() later. False refuses the event for lack of room. */
    bool (*keep_event)(struct output *output, struct event *event);
    void (*event)(struct output *output, const struct event *event);
    /* The config and the device list were replaced. The old ones are gone. */
    void (*reloaded)(struct output *output);
    /* Adds its own object of counters to the gateway's, under its name. */
    void (*add_stats)(struct output *output, json_t *stats);
    /* The devices have stopped and every command has its result. Finish within 1.5 s, close every
     * handle and free the output: it is no longer called. Outputs stop in reverse order. */
    void (*stop)(struct output *output);
    struct list node;
};

/* --- The gateway --- */

struct gateway_options {
    bool probe;              /* change nothing on any device */
    bool consume;            /* under a probe: reads may use data up */
    struct text_list traced; /* names of devices whose frames are logged; borrowed */
};

/* Takes the config. Nothing is opened before gateway_start(). */
struct gateway *gateway_new(uv_loop_t *loop, struct config *config,
                            const struct gateway_options *options);
void gateway_add_output(struct gateway *gateway, struct output *output);
void gateway_start(struct gateway *gateway);
/* Takes the config, and applies it once the changed devices are between jobs. */
void gateway_reload(struct gateway *gateway, struct config *config);
/* Ends every job and command, closes every link, then stops the outputs. Devices and the config
 * stay readable until gateway_free(), which follows the end of the loop. */
void gateway_stop(struct gateway *gateway);
void gateway_free(struct gateway *gateway);

uv_loop_t *gateway_loop(const struct gateway *gateway);
/* Holds until `reloaded`. Its `devices` are not for outputs: use the calls below. */
const struct config *gateway_config(const struct gateway *gateway);
size_t gateway_device_count(const struct gateway *gateway);
const struct device_view *gateway_device(const struct gateway *gateway, size_t position);
const struct device_view *gateway_find_device(const struct gateway *gateway, const char *name);
/* A new reference: `version`, `uptime` in seconds, `devices_online`, `devices_total`,
 * `strangers` (datagrams from unknown senders) and each output's object. With `devices`, also
 * that key, holding each device's counters. */
json_t *gateway_stats(const struct gateway *gateway, bool devices);
/* Every kept event up to this id is safe. Call it from the loop, never from an output's hook. */
void gateway_events_safe(struct gateway *gateway, int64_t id);

/* --- Commands --- */

#define COMMAND_MAX_PAYLOAD 65536

/* A write to `point`, a call of `action`, or with neither a write of `{"points":{...}}`. */
struct command_request {
    const char *device;
    const char *point;
    const char *action;
    struct bytes payload; /* as in docs/topics.md; one byte over the limit is enough to refuse */
    bool retained;
    int64_t arrived_ms;  /* monotonic: its age counts from here */
    int64_t lifetime_ms; /* above 0: it expires at this age, if not before */
    /* Called exactly once, perhaps before gateway_submit() returns. `result` is borrowed. */
    void (*done)(void *context, const char *device, json_t *result);
    void *context;
};

/* Copies what it needs. Call it from the loop, never from an output's hook. */
void gateway_submit(struct gateway *gateway, const struct command_request *request);
