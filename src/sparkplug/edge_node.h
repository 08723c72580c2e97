/* The parts of the edge node, for each other:
 *
 *   session   the connection, the primary host, NBIRTH and NDEATH, seq and bdSeq, commands
 *   roster    what the host has been told of each device: DBIRTH, DDATA and DDEATH
 *   backlog   changes that the primary host missed, in the spool
 *
 * No message waits in memory. When the connection has no room, the roster notes what it owes, and
 * sends the present once there is. */
#pragma once

#include "log.h"
#include "metrics.h"
#include "mqtt_client.h"
#include "spool.h"

enum session_phase {
    SESSION_DOWN,
    SESSION_WAITING, /* connected; the primary host is not known to be online */
    SESSION_DUE,     /* an NBIRTH is to be sent */
    SESSION_BIRTHS,  /* the DBIRTHs that follow it are being sent */
    SESSION_LIVE,
};

struct session {
    struct mqtt_client *client; /* NULL while off or closing */
    /* The settings of `client`, which outlive the config. */
    char *group;
    char *node;
    char *host_topic; /* NULL: no primary host */
    char *death_topic;
    char *node_command_topic;
    char *device_command_prefix;
    uint64_t mqtt_fingerprint;
    bool mqtt_5;
    bool several_servers;

    enum session_phase phase;
    uint8_t bd_seq;
    uint8_t seq;
    struct metrics death; /* the payload of the last NDEATH or will */
    int64_t host_ts_ms;   /* of the last STATE that counted on this connection */
    int64_t walk_ms;      /* when to give up on the primary host at this server */
};

struct roster {
    struct member *members; /* one for each device; none while Sparkplug is off */
    size_t count;
    struct list coming;   /* members that are online and not yet read, oldest first */
    struct list owing;    /* members that owe the host a message */
    struct list departed; /* devices that left the config after their birth */
    bool lending;         /* a member may be born only for its history */
};

struct backlog {
    bool wanted;       /* there is a primary host */
    int64_t passed_id; /* the last row that was sent or skipped */
    size_t unsettled;
    int64_t slice_end_ms;
    size_t slice_cost;
};

struct edge_stats {
    json_int_t births;
    json_int_t messages;
    json_int_t commands;
    json_int_t commands_failed;
    json_int_t malformed;
    json_int_t history_stored;
    json_int_t history_sent;
    json_int_t history_skipped;
};

struct edge_node {
    struct output output;
    struct gateway *gateway;
    struct spool *spool;
    struct session session;
    struct roster roster;
    struct backlog backlog;
    struct edge_stats stats;
    struct log_limit log_limit;
    uv_timer_t alarm;
    bool closing; /* a client is on its way out */
    bool stopped;
};

/* --- session.c. Its times, and those above, are monotonic unless they say `ts`. --- */

/* The `kind` of a message's tag. */
enum session_tag {
    TAG_LIVE,
    TAG_HISTORY,
};

void session_open(struct edge_node *node);
/* Publishes NDEATH and disconnects. `closed` is given the node. */
void session_close(struct edge_node *node, void (*closed)(void *node));
/* Whether the open session is the one that the config asks for. */
bool session_matches(const struct session *session, const struct config *config);
/* Sends all births again, if they have been sent. */
void session_rebirth(struct edge_node *node);
bool session_has_room(const struct edge_node *node);
/* Gives `metrics` the next seq, publishes them and clears them. There must be room. */
void session_send(struct edge_node *node, const char *type, const char *device,
                  struct metrics *metrics, enum session_tag tag);
/* Has what is owed looked at: soon, or by that time. */
void session_wake(struct edge_node *node);
void session_wake_by(struct edge_node *node, int64_t deadline_ms);

/* --- roster.c --- */

void roster_init(struct roster *roster);
/* Takes up the gateway's present devices, or none. */
void roster_rebuild(struct edge_node *node, bool enabled);
/* The connection is gone, and with it every birth. */
void roster_forget(struct roster *roster);

void roster_point_changed(struct edge_node *node, const struct device_view *device,
                          const struct point *point);
void roster_batch_done(struct edge_node *node, const struct device_view *device);
void roster_status_changed(struct edge_node *node, const struct device_view *device);
void roster_described(struct edge_node *node, const struct device_view *device);

/* These send while there is room, and return whether they finished. */

/* Before an NBIRTH: the DDEATHs that it would leave unsaid. */
bool roster_send_deaths(struct edge_node *node);
bool roster_send_owed(struct edge_node *node);

/* After an NBIRTH: every device owes its DBIRTH. */
void roster_restart(struct roster *roster);
/* Whether history may follow now. An offline device is born for it, with stale values. */
bool roster_admit_history(struct edge_node *node, const struct device_view *device);
/* Ends those births. */
void roster_end_history(struct edge_node *node);

/* --- backlog.c --- */

/* Does nothing without a primary host. */
void backlog_keep(struct edge_node *node, const char *device, struct bytes changes);
void backlog_send(struct edge_node *node);
void backlog_settled(struct edge_node *node, bool refused);
/* The connection is gone: what was not written is sent again. */
void backlog_rewind(struct edge_node *node);
