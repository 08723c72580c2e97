/* One attempt to connect, and the connection that comes of it. A thread of the session's own makes
 * every call to Paho, so the loop can walk away from one that hangs. */
#pragma once

#include "list.h"
#include "mqtt_client.h"
#include "mqtt_dial.h"

#include <pthread.h>

/* All that a connection needs, in memory of its own. */
struct mqtt_target {
    const char *name; /* for the log */
    struct mqtt_config config;
    struct mqtt_message will; /* `topic` is NULL if there is none */
    int filter_qos;
    struct arena arena;
};

void mqtt_target_copy(struct mqtt_target *copy, const struct mqtt_target *target);

/* A message on its way out. The loop fills it, and the thread sends it. */
struct session_slot {
    struct mqtt_message message; /* views `storage` */
    uint8_t *storage;
    size_t capacity;
    struct mqtt_tag tag;
    int64_t queued_ms;
    int packet_id;   /* 0: no acknowledgement will come */
    uint8_t refusal; /* an MQTT 5 reason code, or 0 */
};

/* A message that came in. One allocation holds it and all that it views. */
struct session_arrival {
    struct list node;
    struct mqtt_message message;
    int64_t arrived_ms;
};

enum session_phase {
    SESSION_CONNECTING,
    SESSION_READY,
    SESSION_ENDED,
};

struct mqtt_session {
    /* Fixed before the thread starts. */
    struct mqtt_target target;
    const struct broker_url *url;

    /* The thread's own. */
    void *paho;
    size_t subscribed;
    int last_packet_id;
    uint32_t max_packet_size;
    int keepalive_s;
    bool keepalive_imposed; /* by the broker */

    /* Message N is in slot N % MQTT_WINDOW, and settled <= written <= handed. */
    struct session_slot slots[MQTT_WINDOW];

    pthread_mutex_t lock; /* guards the rest; never held during a call that may block */
    pthread_cond_t work;
    int references;
    uv_async_t *wake; /* NULL once the loop has let go */
    enum session_phase phase;
    bool logged_in;
    bool was_ready;
    bool will_spent; /* a CONNECT may have been sent */
    bool leaving;
    enum mqtt_farewell farewell;
    char reason[DIAL_REASON_SIZE]; /* why it ended */
    int socket;                    /* a second descriptor for Paho's; or -1 */
    size_t window;
    char **filters;
    size_t filter_count;
    uint64_t handed;
    uint64_t written;
    uint64_t settled;
    int64_t settled_ms;
    int64_t heard_ms;    /* the last acknowledgement or message */
    int64_t frozen_ms;   /* the last one before a long silence, */
    int64_t thaw_end_ms; /* and until when what arrives may be that old */
    uint64_t told;       /* `settled` when the loop was last woken for it */
    int64_t told_ms;
    struct list arrivals;
    size_t arrivals_size;
    uint64_t arrivals_dropped;
    int64_t last_arrival_ms;
    uint8_t answers[65536]; /* by packet id: 0 none yet, 1 accepted, else the refusal */
};

/* --- For the loop --- */

/* `wake` is sent whenever there is news. */
struct mqtt_session *mqtt_session_new(const struct mqtt_target *target, size_t url_index,
                                      uv_async_t *wake);
void mqtt_session_subscribe(struct mqtt_session *session, const char *filter);
void mqtt_session_start(struct mqtt_session *session);
/* The slots before `count` are filled. */
void mqtt_session_hand_over(struct mqtt_session *session, uint64_t count);
/* Ends the connection once all is settled. */
void mqtt_session_leave(struct mqtt_session *session, enum mqtt_farewell farewell);
/* Cuts the connection if it still stands, and lets go of the session. */
void mqtt_session_release(struct mqtt_session *session);
/* For how long the broker has owed an acknowledgement and sent none. */
int64_t mqtt_session_silence_ms(struct mqtt_session *session);

struct session_news {
    enum session_phase phase;
    bool logged_in;
    bool was_ready;
    bool will_spent;
    size_t window;
    uint64_t settled;
    struct list arrivals; /* the caller frees each */
    uint64_t arrivals_dropped;
};

/* Once `phase` is SESSION_ENDED, `reason` may be read without the lock. */
void mqtt_session_read_news(struct mqtt_session *session, struct session_news *news);
const char *mqtt_session_explain(int reason_code);

/* --- For its threads --- */

/* The first reason stands. */
void mqtt_session_end(struct mqtt_session *session, const char *reason);
void mqtt_session_ready(struct mqtt_session *session);
void mqtt_session_answered(struct mqtt_session *session, int packet_id, uint8_t answer);
void mqtt_session_written(struct mqtt_session *session, uint64_t count);
/* Copies the message. False, without touching it, once the session is ending. */
bool mqtt_session_arrived(struct mqtt_session *session,
                          void (*view)(const void *source, struct mqtt_message *message,
                                       struct bytes *response_topic),
                          const void *source);
void mqtt_session_unreference(struct mqtt_session *session);
/* The thread of the session that is its argument; in mqtt_paho.c. */
void *mqtt_session_run(void *argument);
