/* An event stays here until the broker has acknowledged it, or until the spool has committed it and
 * its reader may take over. While an event here has a row, the reader is kept away from it. */
#include "outbox.h"

#include "clock.h"

#include <string.h>

enum {
    MAX_EVENTS_SIZE = 4 << 20,
    SHED_SIZE = MAX_EVENTS_SIZE / 4,
    PATIENCE_MS = 200,
    RETRY_MS = 1000,
    LATE_MS = 10000,
    /* After a connect, new events let a short backlog go first, so that the order is kept. */
    COURTESY_MS = 250,
};

struct kept_event {
    struct list node;
    int64_t id;
    struct spool_row row; /* its `id` is 0 while the spool has no copy */
    enum spool_stream stream;
    bool safe; /* committed, or acknowledged */
    bool in_flight;
};

static struct kept_event *event_at(struct list *node)
{
    return CONTAINER_OF(node, struct kept_event, node);
}

static size_t event_size(const struct kept_event *event)
{
    return sizeof *event + strlen(event->row.name) + 1 + event->row.body.size;
}

static void forget_row(struct mqtt_output *output, struct kept_event *event)
{
    if (event->row.id && --output->events.copied == 0)
        spool_limit(output->spool, SPOOL_EVENTS, INT64_MAX);
    event->row.id = 0;
    event->safe = false;
}

static void release(struct mqtt_output *output, struct kept_event *event)
{
    struct outbox_events *events = &output->events;
    if (events->unsent == &event->node)
        events->unsent = event->node.next;
    if (events->uncopied == &event->node)
        events->uncopied = event->node.next;
    forget_row(output, event);
    list_remove(&event->node);
    events->count--;
    events->size -= event_size(event);
    free(event);
}

static void copy(struct mqtt_output *output, struct kept_event *event)
{
    if (event->row.id)
        return;
    if (output->events.copied++ == 0)
        spool_limit(output->spool, SPOOL_EVENTS, spool_last_id(output->spool));
    event->row.id = spool_append(output->spool, event->stream, &event->row);
}

static void copy_all(struct mqtt_output *output)
{
    struct outbox_events *events = &output->events;
    for (; events->uncopied != &events->list; events->uncopied = events->uncopied->next)
        copy(output, event_at(events->uncopied));
}

static void report_safe(struct mqtt_output *output)
{
    struct outbox_events *events = &output->events;
    int64_t safe_id = events->last_id;
    list_for_each (node, &events->list) {
        if (!event_at(node)->safe) {
            safe_id = event_at(node)->id - 1;
            break;
        }
    }
    if (safe_id <= events->safe_id || output->stopping)
        return;
    events->safe_id = safe_id;
    gateway_events_safe(output->gateway, safe_id);
}

/* While the broker is only slow, stored events stay in line here, for as long as they are few. */
static void shed(struct mqtt_output *output)
{
    bool all = output->away || output->events.size > SHED_SIZE;
    list_for_each (node, &output->events.list) {
        struct kept_event *event = event_at(node);
        if (event->safe && !event->in_flight && (all || event->stream == SPOOL_REFUSED))
            release(output, event);
    }
}

static void on_commit(void *context, int64_t last_id, bool stored)
{
    struct mqtt_output *output = context;
    struct outbox_events *events = &output->events;
    if (!events->copied)
        return;
    list_for_each (node, &events->list) {
        struct kept_event *event = event_at(node);
        if (!event->row.id || event->row.id > last_id || event->safe)
            continue;
        event->safe = stored;
        if (!stored) {
            forget_row(output, event);
            events->uncopied = events->list.next;
            events->retry_ms = clock_monotonic_ms() + RETRY_MS;
        }
    }
    report_safe(output);
    shed(output);
    outbox_wake(output);
}

void outbox_events_init(struct mqtt_output *output)
{
    struct outbox_events *events = &output->events;
    list_init(&events->list);
    events->unsent = events->uncopied = &events->list;
    spool_on_commit(output->spool, on_commit, output);
}

void outbox_events_watch(struct mqtt_output *output)
{
    struct outbox_events *events = &output->events;
    if (events->uncopied == &events->list || clock_monotonic_ms() < events->retry_ms)
        return;
    int64_t waited_ms = spool_clock_ms() - event_at(events->list.next)->row.born_ms;
    if (!output->away && waited_ms < PATIENCE_MS && events->size <= SHED_SIZE)
        return;
    outbox_changes_copy(output); /* the commit is paid for anyway */
    copy_all(output);
}

bool outbox_events_keep(struct mqtt_output *output, struct event *event)
{
    struct outbox_events *events = &output->events;
    if (events->size >= MAX_EVENTS_SIZE) {
        events->turned_away++;
        log_limited(&events->full_limit, LOG_LEVEL_ERROR,
                    "mqtt: neither the broker nor the disk takes events, and memory holds %zu: "
                    "new ones are refused, and not acknowledged to their devices",
                    events->count);
        return false;
    }
    events->last_id = event->id = spool_next_event_id(output->spool);
    struct bytes topic =
        MQTT_TOPIC(&output->topic, event->device->config->name, "event", event->kind->name);
    struct bytes payload = mqtt_payload_event(&output->payload, event);

    struct kept_event *kept = alloc_resize(NULL, sizeof *kept + topic.size + 1 + payload.size);
    char *name = memcpy(kept + 1, topic.data, topic.size + 1);
    payload.data = memcpy(name + topic.size + 1, payload.data, payload.size);
    *kept = (struct kept_event){
        .id = event->id,
        .row = {.name = name, .body = payload, .born_ms = spool_clock_ms()},
        .stream = SPOOL_EVENTS,
    };
    list_append(&events->list, &kept->node);
    events->count++;
    events->size += event_size(kept);
    if (events->unsent == &events->list)
        events->unsent = &kept->node;
    if (events->uncopied == &events->list)
        events->uncopied = &kept->node;
    outbox_events_watch(output);
    outbox_wake(output);
    return true;
}

void outbox_events_publish(struct mqtt_output *output, const struct spool_row *event,
                           struct mqtt_tag tag)
{
    struct bytes payload = event->body;
    if (spool_clock_ms() - event->born_ms > LATE_MS)
        payload = mqtt_payload_late(&output->payload, payload);
    outbox_publish(output, event->name, payload, false, tag);
}

void outbox_events_send(struct mqtt_output *output)
{
    struct outbox_events *events = &output->events;
    if (events->unsent == &events->list)
        return;
    if (!spool_drained(output->spool, SPOOL_EVENTS) && !output->stopping &&
        clock_monotonic_ms() - output->connected_ms < COURTESY_MS)
        return;
    while (events->unsent != &events->list && mqtt_client_has_room(output->client)) {
        struct kept_event *event = event_at(events->unsent);
        events->unsent = events->unsent->next;
        event->in_flight = true;
        outbox_events_publish(output, &event->row, (struct mqtt_tag){TAG_EVENT, event->id});
    }
}

void outbox_events_settled(struct mqtt_output *output, int64_t id, bool refused)
{
    struct list *node = output->events.list.next;
    while (event_at(node)->id != id)
        node = node->next;
    struct kept_event *event = event_at(node);
    event->in_flight = false;
    if (event->row.id)
        spool_remove(output->spool, event->stream, event->row.id);
    if (refused) {
        forget_row(output, event);
        event->stream = SPOOL_REFUSED;
        copy(output, event);
        return;
    }
    if (!event->safe) {
        event->safe = true;
        report_safe(output);
    }
    release(output, event);
}

void outbox_events_rewind(struct mqtt_output *output)
{
    struct outbox_events *events = &output->events;
    list_for_each (node, &events->list)
        event_at(node)->in_flight = false;
    events->unsent = events->list.next;
    outbox_events_watch(output);
    shed(output);
}

void outbox_events_close(struct mqtt_output *output)
{
    struct outbox_events *events = &output->events;
    copy_all(output);
    if (events->count && !spool_stats(output->spool).healthy)
        log_error("mqtt: %zu events may be lost: neither the broker nor the disk has taken them",
                  events->count);
    list_for_each (node, &events->list)
        free(event_at(node));
}
