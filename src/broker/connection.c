#include "connection.h"

#include "bounds.h"
#include "filters.h"
#include "liveness.h"
#include "pace.h"
#include "text.h"

#include <string.h>

enum {
    PROBE_SERIAL = -1,
    REQUEST_OVERHEAD = 8,
    /* QoS 0 messages share a probe, unless the window wants their room. */
    CONFIRM_MS = 500,
    PACED_PROBE_MS = 250, /* a broker that limits the rate of messages may limit this too */
    /* A broker without wildcards may need thousands of filters, and the present cannot wait. */
    FIRST_FILTERS = 8,
    FILTERS_PATIENCE_MS = 2000,
    SUBSCRIBE_PATIENCE_MS = 5000,
};

/* An UNSUBSCRIBE of a filter that is not in use, which every broker must answer. It needs no topic
 * that access rules allow, and unlike a ping its answer is not hidden inside Paho. */
struct probe {
    bool allowed;    /* the broker is known to take one */
    bool on_trial;   /* one is to go as a request, to find that out */
    int64_t sent_ms; /* 0: none is unanswered */
    uint64_t covers; /* the requests before this one went ahead of it */
    size_t depth;
    int64_t last_ms; /* when one was last sent, or a hello in its place */
};

struct connection {
    struct connection_setup setup;
    int64_t connected_ms;
    struct window window;
    struct liveness liveness;
    struct pace pace;
    struct probe probe;
    bool hurried;

    struct buffer held;      /* the records of the requests that are not sent yet */
    int64_t hold_until_ms;   /* of the first of them, a suspect; 0: none is held back */
    bool blocked;            /* it waits for answers */
    bool alone;              /* the last request that was sent may have no company */
    int64_t settled_ms;      /* the last answer to a request in the window */
    uint64_t confirm_before; /* the QoS 0 messages before this request wait for no company */
    int64_t unconfirmed_ms;  /* since when a QoS 0 message has had no request behind it; or 0 */

    struct filters filters;
    bool subscribing;
};

static const struct slot *first_unsent(const struct connection *connection)
{
    const struct window *window = &connection->window;
    return window->sent < window->queued ? window_slot(window, window->sent) : NULL;
}

/* --- Sending --- */

/* When the first unsent request may leave: INT64_MAX while it waits for answers. */
static int64_t release_at_ms(struct connection *connection, const struct slot *slot, int64_t now_ms)
{
    if (slot->known)
        return 0;
    const struct window *window = &connection->window;
    struct inquest_advice advice = inquest_advise(connection->setup.inquest, slot->kind,
                                                  (const char *)slot->topic.data, slot->size);
    bool alone = advice.care >= CARE_ALONE;
    if (window->sent_size && (connection->alone || alone))
        return INT64_MAX;
    if (window->awaited > window->most_awaited && window->sent_size)
        return INT64_MAX; /* a farewell, which may come without room */
    if (connection->hurried)
        return 0;
    if (advice.care == CARE_FEW && window->sent_size &&
        window->sent - window->settled >= INQUEST_FEW)
        return INT64_MAX;
    connection->alone = alone;
    if (advice.hold_ms && !connection->hold_until_ms)
        connection->hold_until_ms = now_ms + advice.hold_ms;
    if (connection->hold_until_ms > now_ms)
        return connection->hold_until_ms;
    if (connection->hold_until_ms && connection->probe.sent_ms)
        return INT64_MAX;
    return slot->kind == SLOT_PUBLISH ? pace_due_ms(&connection->pace) : 0;
}

/* Returns when the next may leave. */
static int64_t release(struct connection *connection, int64_t now_ms)
{
    for (const struct slot *slot; (slot = first_unsent(connection));) {
        int64_t at_ms = release_at_ms(connection, slot, now_ms);
        connection->blocked = at_ms == INT64_MAX;
        if (at_ms > now_ms)
            return at_ms;
        window_send(&connection->window, now_ms);
        if (slot->known)
            continue;
        buffer_add(connection->setup.output,
                   bytes_slice(buffer_bytes(&connection->held), 0, slot->record_size));
        buffer_consume(&connection->held, slot->record_size);
        connection->hold_until_ms = 0;
        if (slot->kind == SLOT_PUBLISH)
            pace_take(&connection->pace, now_ms);
        if (!slot->mute || !connection->unconfirmed_ms)
            connection->unconfirmed_ms = slot->mute ? now_ms : 0;
    }
    return INT64_MAX;
}

static void add_filter_record(struct buffer *buffer, enum record_type type, int64_t serial, int qos,
                              const char *filter)
{
    size_t place = record_begin(buffer, type);
    record_add_number(buffer, serial);
    record_add_number(buffer, qos);
    record_add_text(buffer, filter);
    record_end(buffer, place);
}

static bool is_set_aside(const struct connection *connection, enum slot_kind kind,
                         const char *topic, size_t size)
{
    return inquest_advise(connection->setup.inquest, kind, topic, size).care == CARE_SET_ASIDE;
}

static void queue_filter(struct connection *connection, enum slot_kind kind, const char *filter,
                         int qos)
{
    struct slot slot = {.kind = kind, .size = strlen(filter) + REQUEST_OVERHEAD};
    size_t before = connection->held.size;
    slot.known = is_set_aside(connection, kind, filter, slot.size);
    if (slot.known)
        slot.reason = REASON_SET_ASIDE;
    else
        add_filter_record(&connection->held,
                          kind == SLOT_SUBSCRIBE ? RECORD_SUBSCRIBE : RECORD_UNSUBSCRIBE,
                          (int64_t)connection->window.queued, qos, filter);
    slot.record_size = connection->held.size - before;
    window_queue(&connection->window, &slot, filter);
    connection->subscribing = true;
}

/* One at a time, as Paho takes them. */
void connection_subscribe_next(struct connection *connection)
{
    if (connection->subscribing || !window_has_room(&connection->window))
        return;
    if (connection->probe.on_trial) {
        connection->probe.on_trial = false;
        queue_filter(connection, SLOT_UNSUBSCRIBE, connection->setup.idle_filter, 0);
        return;
    }
    int qos;
    const char *filter = filters_take(&connection->filters, &qos);
    if (filter)
        queue_filter(connection, SLOT_SUBSCRIBE, filter, qos);
}

void connection_subscribe(struct connection *connection, const char *filter, int qos, bool writes)
{
    filters_add(&connection->filters, filter,
                (int)bounds_least(qos, connection->setup.terms.max_qos), writes);
}

/* Without an answer so far, a hang-up would prove nothing. */
void connection_retry(struct connection *connection)
{
    connection->probe.on_trial = !connection->probe.allowed && connection->settled_ms;
}

uint8_t connection_vet(const struct connection *connection, const struct message *message)
{
    const char *topic = message->topic;
    size_t size = message_packet_size(message);
    if (!topic[0] || strlen(topic) > UINT16_MAX || strpbrk(topic, "+#") ||
        !text_is_printable(topic))
        return REASON_BAD_TOPIC;
    if ((int64_t)size > connection->setup.terms.max_packet_size)
        return REASON_TOO_LARGE;
    return is_set_aside(connection, SLOT_PUBLISH, topic, size) ? REASON_SET_ASIDE : REASON_SUCCESS;
}

void connection_publish(struct connection *connection, const struct message *message,
                        struct message_tag tag, int64_t now_ms)
{
    struct message sent = *message;
    sent.qos = (int)bounds_least(sent.qos, connection->setup.terms.max_qos);
    sent.retain &= connection->setup.terms.retain;
    struct slot slot = {
        .kind = SLOT_PUBLISH,
        .tag = tag,
        .size = message_packet_size(&sent),
        .retain = sent.retain,
        .mute = sent.qos == 0,
        .reason = connection_vet(connection, &sent),
    };
    slot.known = slot.reason != REASON_SUCCESS;
    if (!slot.known) {
        size_t place = record_begin(&connection->held, RECORD_PUBLISH);
        record_add_number(&connection->held, (int64_t)connection->window.queued);
        record_add_message(&connection->held, &sent);
        record_end(&connection->held, place);
        slot.record_size = connection->held.size - place;
    }
    window_queue(&connection->window, &slot, sent.topic);
    release(connection, now_ms);
    if (sent.qos < message->qos)
        connection_confirm(connection); /* a device may be waiting for this */
}

void connection_confirm(struct connection *connection)
{
    connection->confirm_before = connection->window.queued;
}

void connection_hurry(struct connection *connection)
{
    connection->hurried = true;
}

/* --- Signs of life --- */

static int64_t probe_at_ms(const struct connection *connection, bool closely)
{
    if (connection->hold_until_ms)
        return 0; /* a link that breaks after so many bytes or packets must get its chance */
    int64_t at_ms = liveness_ask_at_ms(&connection->liveness, closely);
    if (!connection->unconfirmed_ms)
        return at_ms;
    bool pressed = connection->hurried || connection->alone || connection->blocked ||
                   connection->probe.covers < connection->confirm_before ||
                   !window_has_spare_room(&connection->window);
    return pressed ? 0 : bounds_least(at_ms, connection->unconfirmed_ms + CONFIRM_MS);
}

/* For a broker that takes no probe. QoS 0 messages then count as taken once they are sent. */
static int64_t say_hello(struct connection *connection, int64_t now_ms)
{
    struct probe *probe = &connection->probe;
    if (connection->unconfirmed_ms)
        window_confirm(&connection->window, connection->window.sent);
    connection->unconfirmed_ms = 0;
    int64_t period_ms = connection->setup.terms.keepalive_ms / 2;
    if (now_ms >= probe->last_ms + period_ms) {
        record_end(connection->setup.output, record_begin(connection->setup.output, RECORD_HELLO));
        probe->last_ms = now_ms;
    }
    return probe->last_ms + period_ms;
}

static int64_t send_probe(struct connection *connection, bool closely, int64_t now_ms)
{
    struct probe *probe = &connection->probe;
    if (!probe->allowed)
        return say_hello(connection, now_ms);
    int64_t at_ms = probe->sent_ms ? INT64_MAX : probe_at_ms(connection, closely);
    if (connection->pace.rate && !connection->hurried &&
        at_ms < connection->probe.last_ms + PACED_PROBE_MS)
        at_ms = connection->probe.last_ms + PACED_PROBE_MS;
    if (at_ms > now_ms)
        return at_ms;
    add_filter_record(connection->setup.output, RECORD_UNSUBSCRIBE, PROBE_SERIAL, 0,
                      connection->setup.idle_filter);
    probe->sent_ms = probe->last_ms = now_ms;
    probe->covers = connection->window.sent;
    probe->depth = connection->window.sent_size;
    connection->unconfirmed_ms = 0;
    return INT64_MAX;
}

/* The oldest request that is sent and unanswered, or NULL. */
static const struct slot *oldest_owed(const struct connection *connection)
{
    const struct window *window = &connection->window;
    for (uint64_t serial = window->settled; serial < window->sent; serial++) {
        if (!window_slot(window, serial)->known && !window_slot(window, serial)->mute)
            return window_slot(window, serial);
    }
    return NULL;
}

/* Answers to probes do not excuse a broker that acknowledges no message. */
static int64_t give_up_at_ms(const struct connection *connection)
{
    const struct slot *slot = oldest_owed(connection);
    int64_t owed_ms = slot ? slot->sent_ms : INT64_MAX;
    if (connection->probe.sent_ms)
        owed_ms = bounds_least(owed_ms, connection->probe.sent_ms);
    if (owed_ms == INT64_MAX)
        return INT64_MAX;
    owed_ms = bounds_most(owed_ms, connection->settled_ms);
    int64_t at_ms =
        liveness_give_up_at_ms(&connection->liveness, owed_ms, connection->window.sent_size);
    bool lone_filter = slot && slot->kind != SLOT_PUBLISH && slot->depth == slot->size;
    return lone_filter ? bounds_least(at_ms, owed_ms + SUBSCRIBE_PATIENCE_MS) : at_ms;
}

bool connection_is_silent(const struct connection *connection, int64_t now_ms)
{
    return now_ms >= give_up_at_ms(connection);
}

int64_t connection_advance(struct connection *connection, bool closely, int64_t now_ms)
{
    int64_t at_ms = filters_retry(&connection->filters, now_ms);
    connection_subscribe_next(connection);
    at_ms = bounds_least(at_ms, release(connection, now_ms));
    at_ms = bounds_least(at_ms, send_probe(connection, closely, now_ms));
    const struct window *window = &connection->window;
    if (window->settled < window->sent && window_slot(window, window->settled)->known)
        return now_ms;
    return bounds_least(at_ms, give_up_at_ms(connection));
}

/* --- News --- */

bool connection_answered(struct connection *connection, int64_t serial, uint8_t reason,
                         int64_t now_ms)
{
    struct window *window = &connection->window;
    struct probe *probe = &connection->probe;
    if (serial != PROBE_SERIAL) {
        if (!window_answer(window, (uint64_t)serial, reason, now_ms))
            return false;
        connection->settled_ms = now_ms;
        liveness_answered(&connection->liveness, window_slot(window, (uint64_t)serial)->sent_ms,
                          now_ms);
        return true;
    }
    if (!probe->sent_ms)
        return false;
    size_t confirmed = window_confirm(window, probe->covers);
    if (confirmed)
        window_learn(window, now_ms - probe->sent_ms, probe->depth, confirmed);
    liveness_answered(&connection->liveness, probe->sent_ms, now_ms);
    probe->sent_ms = 0;
    return true;
}

int64_t connection_arrived(struct connection *connection, int qos, int64_t now_ms)
{
    return liveness_arrived(&connection->liveness, qos, connection_waited_ms(connection, now_ms),
                            now_ms);
}

const struct slot *connection_settle(struct connection *connection)
{
    const struct slot *slot = window_settle(&connection->window);
    if (!slot)
        return NULL;
    if (slot->record_size)
        inquest_answered(connection->setup.inquest, slot);
    if (slot->kind != SLOT_PUBLISH)
        connection->subscribing = false;
    if (slot->kind == SLOT_UNSUBSCRIBE)
        connection->probe.allowed = slot->reason != REASON_SET_ASIDE;
    else if (slot->kind == SLOT_SUBSCRIBE)
        filters_answered(&connection->filters, (const char *)slot->topic.data, slot->reason,
                         connection->settled_ms);
    return slot;
}

bool connection_hung_up(struct connection *connection, int64_t now_ms)
{
    if (connection->hold_until_ms) {
        inquest_acquit(connection->setup.inquest);
        return false;
    }
    const struct window *window = &connection->window;
    const struct slot *unanswered[WINDOW_SLOTS];
    size_t count = 0;
    for (uint64_t serial = window->settled; serial < window->sent; serial++) {
        if (!window_slot(window, serial)->known)
            unanswered[count++] = window_slot(window, serial);
    }
    return inquest_hung_up(connection->setup.inquest, unanswered, count, now_ms);
}

/* --- State --- */

struct connection *connection_new(const struct connection_setup *setup, int64_t now_ms)
{
    struct connection *connection = alloc_zeroed(sizeof *connection);
    connection->setup = *setup;
    connection->connected_ms = now_ms;
    window_init(&connection->window, (size_t)setup->terms.receive_maximum);
    connection->liveness = liveness_begin(setup->terms.keepalive_ms, setup->began_ms, now_ms);
    connection->pace.rate = setup->max_rate;
    connection->probe.last_ms = now_ms;
    filters_init(&connection->filters);
    /* The first probe is a request like any other, so that a broker may be found to mind it. */
    queue_filter(connection, SLOT_UNSUBSCRIBE, setup->idle_filter, 0);
    return connection;
}

void connection_free(struct connection *connection)
{
    if (!connection)
        return;
    window_free(&connection->window);
    buffer_free(&connection->held);
    filters_free(&connection->filters);
    free(connection);
}

const struct terms *connection_terms(const struct connection *connection)
{
    return &connection->setup.terms;
}

bool connection_is_ready(const struct connection *connection, int64_t now_ms)
{
    if (!connection->subscribing && !filters_waiting(&connection->filters))
        return true;
    return connection->window.settled > FIRST_FILTERS &&
           now_ms - connection->connected_ms >= FILTERS_PATIENCE_MS;
}

/* While a request is held back, what would queue behind it can still be replaced by newer news. */
bool connection_has_room(const struct connection *connection)
{
    return !first_unsent(connection) && window_has_room(&connection->window);
}

bool connection_has_spare_room(const struct connection *connection)
{
    return !first_unsent(connection) && window_has_spare_room(&connection->window);
}

bool connection_carries_writes(const struct connection *connection)
{
    return connection->filters.carries_writes;
}

size_t connection_unsettled(const struct connection *connection)
{
    return (size_t)(connection->window.queued - connection->window.settled);
}

int64_t connection_waited_ms(const struct connection *connection, int64_t now_ms)
{
    const struct slot *slot = oldest_owed(connection);
    int64_t since_ms = slot ? slot->sent_ms : now_ms;
    if (connection->probe.sent_ms && connection->probe.covers > connection->window.settled)
        since_ms = bounds_least(since_ms, connection->probe.sent_ms);
    return now_ms - since_ms;
}

int64_t connection_worked_ms(const struct connection *connection, int64_t now_ms)
{
    int64_t asked_ms = now_ms - connection_waited_ms(connection, now_ms);
    if (connection->probe.sent_ms)
        asked_ms = bounds_least(asked_ms, connection->probe.sent_ms);
    return bounds_most(asked_ms, connection->liveness.heard_ms);
}

int64_t connection_heard_ms(const struct connection *connection)
{
    return connection->liveness.heard_ms;
}
