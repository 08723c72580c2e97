/* The requests that the broker has not settled yet, in order, and how many there may be.
 *
 * Whatever is in the window is ahead of the next change, and cannot be called back. So its depth
 * follows the broker's pace: a round trip's worth of bytes, and 0.4 s more. */
#pragma once

#include "buffer.h"
#include "message.h"

#define WINDOW_SLOTS MESSAGE_MAX_UNSETTLED

enum slot_kind {
    SLOT_PUBLISH,
    SLOT_SUBSCRIBE,
    SLOT_UNSUBSCRIBE,
};

struct slot {
    enum slot_kind kind;
    struct message_tag tag;
    struct buffer topic;
    size_t size;        /* of its packet */
    size_t record_size; /* 0: it is refused without being sent */
    size_t depth;       /* bytes in flight once it was sent */
    int64_t sent_ms;
    bool retain;
    bool mute;  /* QoS 0: only the answer to a later request shows that the broker has read it */
    bool known; /* its `reason` is final */
    uint8_t reason;
};

/* Only window.c changes it. Request N has slot N % WINDOW_SLOTS; settled <= sent <= queued. */
struct window {
    struct slot slots[WINDOW_SLOTS];
    uint64_t settled;
    uint64_t sent;
    uint64_t queued;
    size_t size;      /* of the packets from `settled` on, */
    size_t sent_size; /* and of those among them that are sent */
    size_t awaited;   /* how many of them get an answer of their own */
    size_t most_awaited;
    size_t depth;
    int64_t round_trip_ms; /* with nothing ahead */
};

void window_init(struct window *window, size_t receive_maximum);
void window_free(struct window *window);

bool window_has_room(const struct window *window);
/* For what can wait: it leaves a part of the window free. */
bool window_has_spare_room(const struct window *window);
/* Copies `request` and its topic. There is one slot more than window_has_room() admits. */
void window_queue(struct window *window, const struct slot *request, const char *topic);
const struct slot *window_slot(const struct window *window, uint64_t serial);
/* Notes that the first unsent request has left. */
void window_send(struct window *window, int64_t now_ms);
/* The broker answered this request. False unless it awaits an answer. */
bool window_answer(struct window *window, uint64_t serial, uint8_t reason, int64_t now_ms);
/* The broker has read every request before `serial`. Returns the size of those that were mute. */
size_t window_confirm(struct window *window, uint64_t serial);
/* An answer took so long with `depth` bytes in flight, and settled `size` of them. */
void window_learn(struct window *window, int64_t took_ms, size_t depth, size_t size);
/* The oldest request, if its fate is known. It stays readable until the next is queued. */
const struct slot *window_settle(struct window *window);
