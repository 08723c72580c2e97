/* A connection to the broker that keeps itself up: the URL list, TLS, backoff, a clean session each
 * time, and a window of unacknowledged messages. Everything here belongs to the loop's thread and
 * never blocks. Nothing is queued beyond the window, and nothing outlives a connection. */
#pragma once

#include "config.h"

#include <uv.h>

/* The most messages that are ever unsettled. */
#define MQTT_WINDOW 256
/* A longer payload arrives cut to this size. */
#define MQTT_MAX_RECEIVED 65537

struct mqtt_client;

struct mqtt_message {
    const char *topic;
    struct bytes payload;
    int qos; /* 0 or 1 */
    bool retain;
    /* MQTT 5 only. */
    const char *response_topic; /* of a received message; NULL: none */
    struct bytes correlation;   /* `data` is NULL if there is none */
    int64_t lifetime_ms; /* what is left of a received message's expiry interval; 0: it has none */
};

/* Comes back when its message is settled. The client gives it no meaning. */
struct mqtt_tag {
    int kind;
    int64_t id;
};

/* Every hook is optional, runs from the loop (never inside a call to the client or inside an
 * output's hook), borrows its arguments, and may call any function below. */
struct mqtt_client_hooks {
    /* Gives the will of the next CONNECT, which is copied on return. Not called again for as long
     * as attempts fail before a CONNECT can have been sent. */
    void (*will)(void *context, struct mqtt_message *will);
    /* Connected, and every subscription is answered. `fill` follows. */
    void (*connected)(void *context);
    /* The connection ended, or an attempt failed. Unsettled messages are forgotten. */
    void (*down)(void *context);
    /* Publish now, for as long as there is room. Called when messages were settled, and after
     * mqtt_client_wake(); only while connected. */
    void (*fill)(void *context);
    /* In the order of publishing: the broker acknowledged it, or at QoS 0 it was written.
     * `refused`: an MQTT 5 broker said no, or it cannot be sent at all. That is logged. */
    void (*settled)(void *context, struct mqtt_tag tag, bool refused);
    /* Only between `connected` and `down`. `arrived_ms` is monotonic. Just after a long silence of
     * the broker it is when that began: the message may be so old. */
    void (*received)(void *context, const struct mqtt_message *message, int64_t arrived_ms);
};

struct mqtt_client_options {
    const char *name; /* starts its log lines */
    const struct mqtt_config *config;
    const char *client_id; /* NULL: the config's */
    const struct mqtt_client_hooks *hooks;
    void *context;
};

/* How a connection is ended on purpose. What was published is sent first. If it is not settled
 * within half a second the socket is cut, and the broker publishes the will. */
enum mqtt_farewell {
    MQTT_DISCONNECT, /* the broker discards the will */
    MQTT_WITH_WILL,  /* the broker publishes it: MQTT 5's reason 0x04, else no DISCONNECT */
};

/* Copies all but `hooks`. The first attempt starts on the loop's next turn. */
struct mqtt_client *mqtt_client_new(uv_loop_t *loop, const struct mqtt_client_options *options);
/* Frees the client within half a second, whatever the network does. No hook is called again;
 * `closed` (may be NULL) is, from the loop, with the hooks' context. */
void mqtt_client_close(struct mqtt_client *client, enum mqtt_farewell farewell,
                       void (*closed)(void *context));
/* Ends the connection, if there is one, and goes on with the next URL. `down` follows. */
void mqtt_client_restart(struct mqtt_client *client, enum mqtt_farewell farewell);

/* Subscribes at QoS 1, on this connection and every later one. A repeat does nothing. Under
 * MQTT 5 the retain flag arrives as it was published. A broker that hangs up on QoS 1 is asked for
 * QoS 0. */
void mqtt_client_subscribe(struct mqtt_client *client, const char *filter);

bool mqtt_client_connected(const struct mqtt_client *client);
/* Whether a live message fits in the window. False while not connected. */
bool mqtt_client_has_room(const struct mqtt_client *client);
/* The same for bulk that can wait, such as a backlog: it leaves part of the window free. */
bool mqtt_client_has_spare_room(const struct mqtt_client *client);
/* Copies the message, and sends it before the loop next sleeps. There must be room, except for
 * one last message before mqtt_client_close() or mqtt_client_restart(). Does nothing while not
 * connected. */
void mqtt_client_publish(struct mqtt_client *client, const struct mqtt_message *message,
                         struct mqtt_tag tag);
/* Has `fill` called before the loop next sleeps. Cheap enough to call for every change. */
void mqtt_client_wake(struct mqtt_client *client);

size_t mqtt_client_unsettled(const struct mqtt_client *client);
/* How long the oldest unsettled message has waited; 0 if there is none. */
int64_t mqtt_client_waited_ms(const struct mqtt_client *client);

struct mqtt_client_stats {
    const char *url;      /* in use, or being tried */
    char last_error[256]; /* empty: there was none */
    uint64_t connects;
    uint64_t published; /* settled, and not refused */
    uint64_t refused;
    uint64_t received;
    uint64_t received_dropped; /* in a flood that the loop could not keep up with */
};

const struct mqtt_client_stats *mqtt_client_stats(const struct mqtt_client *client);
