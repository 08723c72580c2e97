#include "window.h"

#include <stdlib.h>

enum {
    QUEUE_MS = 400,
    MIN_DEPTH = 1 << 10,
    FIRST_DEPTH = 8 << 10, /* a second of a 64 kbit/s line */
    MAX_DEPTH = 256 << 10,
    MAX_SPARE_DEPTH = 64 << 10,
    MAX_SPARE_AWAITED = 128,
};

static struct slot *slot_at(struct window *window, uint64_t serial)
{
    return &window->slots[serial % WINDOW_SLOTS];
}

const struct slot *window_slot(const struct window *window, uint64_t serial)
{
    return &window->slots[serial % WINDOW_SLOTS];
}

void window_init(struct window *window, size_t receive_maximum)
{
    window->most_awaited = receive_maximum;
    window->depth = FIRST_DEPTH;
}

void window_free(struct window *window)
{
    for (size_t i = 0; i < WINDOW_SLOTS && i < window->queued; i++)
        buffer_free(&window->slots[i].topic);
}

bool window_has_room(const struct window *window)
{
    return window->queued - window->settled < WINDOW_SLOTS - 1 &&
           window->awaited < window->most_awaited && window->size < window->depth;
}

static size_t spare_part(size_t whole, size_t most)
{
    size_t part = whole - whole / 4;
    return part < most ? part : most;
}

bool window_has_spare_room(const struct window *window)
{
    return window->queued - window->settled < spare_part(WINDOW_SLOTS, WINDOW_SLOTS) &&
           window->awaited < spare_part(window->most_awaited, MAX_SPARE_AWAITED) &&
           window->size < spare_part(window->depth, MAX_SPARE_DEPTH);
}

void window_queue(struct window *window, const struct slot *request, const char *topic)
{
    if (window->queued - window->settled == WINDOW_SLOTS)
        abort(); /* published without room */
    struct slot *slot = slot_at(window, window->queued++);
    struct buffer storage = slot->topic;
    buffer_clear(&storage);
    buffer_add(&storage, bytes_of(topic));
    *slot = *request;
    slot->topic = storage;
    window->size += slot->known ? 0 : slot->size;
    window->awaited += !slot->known && !slot->mute;
}

void window_send(struct window *window, int64_t now_ms)
{
    struct slot *slot = slot_at(window, window->sent++);
    window->sent_size += slot->known ? 0 : slot->size;
    slot->depth = window->sent_size;
    slot->sent_ms = now_ms;
}

static void conclude(struct window *window, struct slot *slot, uint8_t reason)
{
    slot->known = true;
    slot->reason = reason;
    window->size -= slot->size;
    window->sent_size -= slot->size;
    window->awaited -= !slot->mute;
}

size_t window_confirm(struct window *window, uint64_t serial)
{
    size_t size = 0;
    for (uint64_t before = window->settled; before < serial; before++) {
        struct slot *slot = slot_at(window, before);
        if (slot->mute && !slot->known) {
            conclude(window, slot, REASON_SUCCESS);
            size += slot->size;
        }
    }
    return size;
}

bool window_answer(struct window *window, uint64_t serial, uint8_t reason, int64_t now_ms)
{
    struct slot *slot = slot_at(window, serial);
    if (serial < window->settled || serial >= window->sent || slot->known || slot->mute)
        return false;
    conclude(window, slot, reason);
    window_learn(window, now_ms - slot->sent_ms, slot->depth,
                 slot->size + window_confirm(window, serial));
    return true;
}

void window_learn(struct window *window, int64_t took_ms, size_t depth, size_t size)
{
    took_ms = took_ms > 0 ? took_ms : 1;
    /* It may rise too, or a route that has grown longer would pass for a queue for ever. */
    if (!window->round_trip_ms || took_ms < window->round_trip_ms || depth <= 2 * MIN_DEPTH)
        window->round_trip_ms = took_ms;
    int64_t allowed_ms = window->round_trip_ms + QUEUE_MS;
    int64_t fitting = (int64_t)depth * allowed_ms / took_ms;
    int64_t next = (int64_t)window->depth;
    if (took_ms > allowed_ms)
        next = fitting < next ? fitting : next;
    else if (fitting > next)
        next = fitting < next + (int64_t)size ? fitting : next + (int64_t)size;
    window->depth = next < MIN_DEPTH ? MIN_DEPTH : next > MAX_DEPTH ? MAX_DEPTH : (size_t)next;
}

const struct slot *window_settle(struct window *window)
{
    const struct slot *slot = slot_at(window, window->settled);
    if (window->settled == window->sent || !slot->known)
        return NULL;
    window->settled++;
    return slot;
}
