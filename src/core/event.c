#include "event.h"

#include "bus.h"
#include "clock.h"

#include <stdalign.h>
#include <string.h>

enum {
    MAX_WAITERS = 64, /* of one device */
    SAFE_TIMEOUT_MS = 5000,
};

struct waiter {
    struct list node;
    struct device *dev;
    int64_t id;
    bool has_source;
    struct sockaddr_storage source;
    void (*then)(struct device *dev, const void *context);
    alignas(max_align_t) uint8_t context[];
};

struct data *dev_event_begin(struct device *dev, unsigned kind)
{
    dev->event = (struct event){.device = &dev->view,
                                .kind = &dev->config->driver->events[kind],
                                .ts_ms = dev->frame_ts_ms,
                                .keys = json_object()};
    return (struct data *)dev->event.keys;
}

static bool keep(struct gateway *gateway, struct event *event)
{
    list_for_each (node, &gateway->outputs) {
        struct output *output = CONTAINER_OF(node, struct output, node);
        if (output->keep_event)
            return output->keep_event(output, event);
    }
    event->id = ++gateway->safe_event_id;
    return true;
}

bool dev_event_end(struct device *dev)
{
    bool kept = keep(dev->gateway, &dev->event);
    if (kept) {
        dev->last_event_id = dev->event.id;
        dev->view.stats.events++;
        TELL_OUTPUTS(dev->gateway, event, &dev->event);
    } else {
        dev_warn(dev, "an event was not taken: neither the broker nor the disk has room for it");
    }
    json_decref(dev->event.keys);
    dev->event.keys = NULL;
    return kept;
}

static bool is_safe(const struct device *dev)
{
    return dev->last_event_id <= dev->gateway->safe_event_id;
}

static void drop(struct waiter *waiter)
{
    list_remove(&waiter->node);
    waiter->dev->safe_waiters--;
    free(waiter);
}

static void drop_oldest(struct device *dev, unsigned count)
{
    list_for_each (node, &dev->gateway->safe_waiters) {
        struct waiter *waiter = CONTAINER_OF(node, struct waiter, node);
        if (count == 0)
            return;
        if (waiter->dev == dev) {
            drop(waiter);
            count--;
        }
    }
}

void event_drop_waiters(struct device *dev)
{
    drop_oldest(dev, dev->safe_waiters);
}

void dev_after_safe(struct device *dev, void (*then)(struct device *dev, const void *context),
                    const void *context, size_t size)
{
    if (is_safe(dev)) {
        then(dev, context);
        return;
    }
    drop_oldest(dev, dev->safe_waiters == MAX_WAITERS);
    struct waiter *waiter = alloc_zeroed(sizeof *waiter + size);
    waiter->dev = dev;
    waiter->id = dev->last_event_id;
    waiter->then = then;
    waiter->has_source = dev->source != NULL;
    if (dev->source)
        waiter->source = *dev->source;
    if (size)
        memcpy(waiter->context, context, size);
    list_append(&dev->gateway->safe_waiters, &waiter->node);
    dev->safe_waiters++;
}

static void wake_job(struct device *dev, const void *context)
{
    (void)context;
    bus_wake(dev, WAIT_SAFE);
}

enum status dev_wait_safe(struct device *dev)
{
    int64_t deadline_ms = clock_monotonic_ms() + SAFE_TIMEOUT_MS;
    while (!is_safe(dev)) {
        dev_after_safe(dev, wake_job, NULL, 0);
        enum status status = bus_wait(dev->bus, WAIT_SAFE, deadline_ms);
        if (status == STATUS_TIMEOUT)
            return dev_fail(dev, STATUS_BUSY, "neither the broker nor the disk takes its events");
        TRY(status);
    }
    return STATUS_OK;
}

void gateway_events_safe(struct gateway *gateway, int64_t id)
{
    if (id > gateway->safe_event_id)
        gateway->safe_event_id = id;
    list_for_each (node, &gateway->safe_waiters) {
        struct waiter *waiter = CONTAINER_OF(node, struct waiter, node);
        struct device *dev = waiter->dev;
        if (waiter->id > id)
            continue;
        dev->receiving = true;
        dev->source = waiter->has_source ? &waiter->source : NULL;
        waiter->then(dev, waiter->context);
        dev->receiving = false;
        dev->source = NULL;
        drop(waiter);
    }
}
