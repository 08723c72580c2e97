/* The parts of the MQTT output. Each holds one kind of message until the broker has taken it, and
 * has a `send` that fills what room there is. mqtt_output.c calls those in the order of urgency. */
#pragma once

#include "letter_queue.h"
#include "log.h"
#include "mqtt_output.h"
#include "mqtt_payload.h"

/* The `kind` of a tag. */
enum outbox_tag {
    TAG_NONE,
    TAG_CHANGE,
    TAG_EVENT,
    TAG_RESULT,
    TAG_CLEARED,
    TAG_BACKLOG, /* plus the stream */
};

struct outbox_changes {
    struct letter_queue queue;
    size_t copied;      /* letters with a row in the spool */
    bool status_unsent; /* one may be among the unsent letters */
};

struct outbox_events {
    struct list list; /* by id */
    struct list *unsent;
    struct list *uncopied;
    size_t count;
    size_t size;
    size_t copied;
    int64_t last_id;
    int64_t safe_id;
    int64_t retry_ms; /* no copy is tried before then */
    uint64_t turned_away;
    struct log_limit full_limit;
};

struct outbox_commands {
    struct letter_queue results;
    json_t *retained_calls; /* a set of topics */
    uint64_t results_dropped;
    struct log_limit limit;
};

/* What the broker has yet to hear of one device. The last of them stands for the gateway. */
struct device_news {
    char *name;
    uint64_t fingerprint;
    uint8_t *point_flags;
    size_t next_point; /* no earlier one is due */
    size_t next_addon_topic;
    bool info_due;
    bool addon_due;
    bool ledger_due;
    bool told_online;
};

struct outbox_present {
    struct device_news *devices;
    size_t device_count;
    /* No device before these has such work. */
    size_t next_for_states;
    size_t next_for_ledger;
    size_t next_for_addon;
};

struct outbox_ledger {
    struct list clearings;
    int64_t last_serial;
    bool orphans_due;
};

struct mqtt_output {
    struct output output;
    struct gateway *gateway;
    struct spool *spool;
    struct mqtt_client *client; /* NULL while the one before a reload closes */
    struct mqtt_addon *addon;
    char *addon_filter;

    /* Of the config that the client was made from. */
    uint64_t fingerprint;
    char *base;
    int state_qos;

    /* False while connected, and during the first attempt: changes are then queued. */
    bool away;
    bool congested; /* connected, but the broker is seconds behind */
    bool stopping;
    bool stats_due;
    bool stats_follow_present;
    int64_t connecting_ms; /* since when the first attempt runs */
    int64_t connected_ms;
    int64_t offered_ms; /* when the refused messages were last offered */

    uv_timer_t watch;
    uv_timer_t stats_timer;
    int open_handles;
    struct scratch topic;
    struct scratch payload;

    struct outbox_changes changes;
    struct outbox_events events;
    struct outbox_commands commands;
    struct outbox_present present;
    struct outbox_ledger ledger;
};

/* --- mqtt_output.c --- */

/* Something was queued: sends it soon, and watches that the broker takes it. */
void outbox_wake(struct mqtt_output *output);
/* Publishes below the base topic at QoS 1. */
void outbox_publish(struct mqtt_output *output, const char *subtopic, struct bytes payload,
                    bool retain, struct mqtt_tag tag);

/* --- outbox_changes.c: states and statuses, in the order that they happened --- */

/* False if it went to the history only. */
bool outbox_changes_add_state(struct mqtt_output *output, const struct device_view *device,
                              const struct point *point);
/* `device` is NULL for the gateway. */
void outbox_changes_add_status(struct mqtt_output *output, const char *device, bool online);
size_t outbox_changes_unsent(const struct mqtt_output *output);
void outbox_changes_send(struct mqtt_output *output);
void outbox_changes_settled(struct mqtt_output *output);
/* Gives each queued state a row of history, which goes again if the broker takes the state. */
void outbox_changes_copy(struct mqtt_output *output);
/* Leaves the queued states to the history. */
void outbox_changes_abandon(struct mqtt_output *output);

/* --- outbox_events.c --- */

void outbox_events_init(struct mqtt_output *output);
bool outbox_events_keep(struct mqtt_output *output, struct event *event);
void outbox_events_send(struct mqtt_output *output);
void outbox_events_settled(struct mqtt_output *output, int64_t id, bool refused);
/* Copies to the spool, if the broker is away or has kept an event waiting. */
void outbox_events_watch(struct mqtt_output *output);
/* The connection is lost. */
void outbox_events_rewind(struct mqtt_output *output);
/* Copies what is left to the spool. */
void outbox_events_close(struct mqtt_output *output);
/* `born_ms` is of spool_clock_ms(). */
void outbox_events_publish(struct mqtt_output *output, const struct spool_row *event,
                           struct mqtt_tag tag);

/* --- outbox_commands.c: commands in, results out --- */

void outbox_commands_subscribe(struct mqtt_output *output);
/* False if the message is not a command. */
bool outbox_commands_receive(struct mqtt_output *output, const struct mqtt_message *message,
                             int64_t arrived_ms);
void outbox_commands_send(struct mqtt_output *output);
void outbox_commands_settled(struct mqtt_output *output);
void outbox_commands_rewind(struct mqtt_output *output);
void outbox_commands_free(struct mqtt_output *output);

/* --- outbox_present.c: the retained topics, made only when there is room for them --- */

/* Follows the gateway's device list, at the start and after a reload. */
void outbox_present_adopt(struct mqtt_output *output);
/* Everything is due. */
void outbox_present_restart(struct mqtt_output *output);
/* Leaves the first readings that were never queued to the history. */
void outbox_present_abandon(struct mqtt_output *output);
void outbox_present_point(struct mqtt_output *output, const struct device_view *device,
                          const struct point *point);
void outbox_present_status(struct mqtt_output *output, const struct device_view *device,
                           bool online);
void outbox_present_described(struct mqtt_output *output, const struct device_view *device);
void outbox_present_renew_addon(struct mqtt_output *output, size_t position);
/* Brings some of the ledger up to date. True once all of it is. */
bool outbox_present_record(struct mqtt_output *output);
/* Each is true once nothing more is due. */
bool outbox_present_send_states(struct mqtt_output *output);
bool outbox_present_send_addon(struct mqtt_output *output);
void outbox_present_free(struct mqtt_output *output);

/* --- outbox_ledger.c: which retained topics the broker may hold, and clearing the rest --- */

#define ADDON_TOPIC_SIZE 1024

/* `device` is NULL for the gateway's own topics. */
void outbox_ledger_record(struct mqtt_output *output, const struct device_view *device);
/* Of the devices that have left the config. */
void outbox_ledger_record_orphans(struct mqtt_output *output);
/* True once nothing more is due. */
bool outbox_ledger_send(struct mqtt_output *output);
void outbox_ledger_settled(struct mqtt_output *output, int64_t serial);
void outbox_ledger_rewind(struct mqtt_output *output);
void outbox_ledger_free(struct mqtt_output *output);

/* --- outbox_backlog.c: what waited in the spool --- */

void outbox_backlog_init(struct mqtt_output *output);
/* Sends again what brokers have refused so far. Not at each connect: some hang up at a refusal. */
void outbox_backlog_offer_refused(struct mqtt_output *output);
void outbox_backlog_rewind(struct mqtt_output *output);
void outbox_backlog_send(struct mqtt_output *output);
void outbox_backlog_settled(struct mqtt_output *output, struct mqtt_tag tag, bool refused);
