#include "bus.h"

#include "clock.h"
#include "device.h"
#include "frame_log.h"
#include "job.h"
#include "schedule.h"

#include <string.h>

static struct device *first_device(const struct bus *bus)
{
    return CONTAINER_OF(bus->devices.next, struct device, bus_node);
}

bool bus_is_open(const struct bus *bus)
{
    return !bus->channel || channel_is_open(bus->channel);
}

struct job *bus_job_of(const struct device *dev)
{
    struct job *job = dev->bus ? dev->bus->job : NULL;
    return job && job->dev == dev ? job : NULL;
}

bool bus_take_frame(struct device *dev, struct bytes *frame)
{
    struct bus *bus = dev->bus;
    for (;;) {
        enum inbox_result result =
            inbox_take(&bus->inbox, dev->config->driver, &dev->config->setup, frame);
        if (result == INBOX_EMPTY)
            return false;
        dev->frame = *frame;
        dev->frame_ts_ms = bus->input_ts_ms;
        frame_log_add(dev, *frame, false);
        if (result == INBOX_FRAME)
            return true;
        dev_reject(dev, "it is too long");
    }
}

void bus_deliver(struct bus *bus)
{
    struct device *first = first_device(bus);
    struct bytes frame;
    while (bus_take_frame(first, &frame)) {
        list_for_each (node, &bus->devices) {
            struct device *dev = CONTAINER_OF(node, struct device, bus_node);
            dev->frame_ts_ms = bus->input_ts_ms;
            if (dev != first)
                frame_log_add(dev, frame, false);
            device_receive(dev, frame, NULL);
        }
    }
}

static void work(void *argument)
{
    struct bus *bus = argument;
    while (!bus->aborted && bus_is_open(bus) && job_run_next(bus))
        continue;
    bus->fiber = NULL;
    bus->aborted = false;
    bus_deliver(bus);
}

void bus_kick(struct bus *bus)
{
    if (bus->fiber || !bus_is_open(bus) || (list_empty(&bus->commands) && list_empty(&bus->due)))
        return;
    bus->fiber = fiber_new(&bus->gateway->fibers, work, bus);
    fiber_resume(bus->fiber);
}

static void on_wait_over(uv_timer_t *timer)
{
    struct bus *bus = timer->data;
    fiber_resume(bus->fiber);
}

enum status bus_wait(struct bus *bus, enum bus_wait reason, int64_t deadline_ms)
{
    bus->woken = false;
    while (!bus->aborted && !bus->woken) {
        int64_t left_ms = deadline_ms - clock_monotonic_ms();
        if (left_ms <= 0)
            return STATUS_TIMEOUT;
        uv_timer_start(&bus->wait_timer, on_wait_over, (uint64_t)left_ms, 0);
        bus->waiting = reason;
        fiber_suspend(bus->fiber);
        bus->waiting = WAIT_NONE;
        uv_timer_stop(&bus->wait_timer);
    }
    return bus->aborted ? STATUS_OFFLINE : STATUS_OK;
}

void bus_wake(struct device *dev, enum bus_wait reason)
{
    struct bus *bus = dev->bus;
    if (bus_job_of(dev) && bus->waiting == reason) {
        bus->woken = true;
        uv_timer_start(&bus->wait_timer, on_wait_over, 0, 0);
    }
}

static void abort_job(struct bus *bus)
{
    if (!bus->fiber)
        return;
    bus->aborted = true;
    fiber_resume(bus->fiber);
}

void bus_abort(struct device *dev)
{
    if (job_is_running(dev))
        abort_job(dev->bus);
}

static void offer_input(struct bus *bus)
{
    if (!bus->fiber) {
        bus_deliver(bus);
        bus_kick(bus);
    } else if (bus->waiting == WAIT_FRAME) {
        bus->woken = true;
        fiber_resume(bus->fiber);
    }
}

static void on_quiet(uv_timer_t *timer)
{
    struct bus *bus = timer->data;
    /* After a stall of the loop, the rest of the frame may be waiting to be read. */
    if (bus->channel && channel_has_input(bus->channel))
        return;
    bus->inbox.quiet = true;
    offer_input(bus);
}

static void on_received(void *context, struct bytes input)
{
    struct bus *bus = context;
    struct device *first = first_device(bus);
    bus->input_ms = clock_monotonic_ms();
    bus->input_ts_ms = clock_epoch_ms();
    bus->heard += input.size;
    for (size_t i = 0; first->config->link.kind == LINK_SERIAL && i < input.size; i++)
        bus->heard_odd += input.data[i] == 0 || input.data[i] > 0x7E;
    if (!inbox_add(&bus->inbox, input)) {
        /* What is held goes too: with a piece missing, it could join into a false frame. */
        first->frame = inbox_clear(&bus->inbox);
        dev_reject(first, "more came than could be held");
    }
    if (first->config->setup.quiet_ms)
        uv_timer_start(&bus->quiet_timer, on_quiet, (uint64_t)first->config->setup.quiet_ms, 0);
    offer_input(bus);
}

static void on_opened(void *context)
{
    struct bus *bus = context;
    list_for_each (node, &bus->devices) {
        struct device *dev = CONTAINER_OF(node, struct device, bus_node);
        dev->view.stats.connects++;
        dev->unanswered = 0;
        dev->started = false;
        schedule_begin(dev);
    }
    bus_kick(bus);
}

static void on_closed(void *context, const char *why)
{
    struct bus *bus = context;
    abort_job(bus);
    inbox_clear(&bus->inbox);
    list_for_each (node, &bus->devices) {
        struct device *dev = CONTAINER_OF(node, struct device, bus_node);
        list_remove(&dev->due_node);
        dev->schedule.poll_due = false;
        device_go_offline(dev, why);
    }
}

static struct bus *find_bus(struct gateway *gateway, const struct device_config *config)
{
    /* Only devices with addresses share a link. */
    if (!config->setup.address)
        return NULL;
    list_for_each (node, &gateway->buses) {
        struct bus *bus = CONTAINER_OF(node, struct bus, node);
        const struct device_config *other = first_device(bus)->config;
        if (other->driver == config->driver && strcmp(other->link.text, config->link.text) == 0)
            return bus;
    }
    return NULL;
}

static struct bus *new_bus(struct gateway *gateway, const struct link_spec *link)
{
    static const struct channel_hooks hooks = {on_opened, on_closed, on_received};
    struct bus *bus = alloc_zeroed(sizeof *bus);
    bus->gateway = gateway;
    bus->inbox.datagrams = link->kind == LINK_UDP;
    list_init(&bus->devices);
    list_init(&bus->commands);
    list_init(&bus->due);
    list_append(&gateway->buses, &bus->node);
    uv_timer_init(gateway->loop, &bus->wait_timer);
    uv_timer_init(gateway->loop, &bus->quiet_timer);
    bus->wait_timer.data = bus;
    bus->quiet_timer.data = bus;
    if (link->kind != LINK_NONE)
        bus->channel = channel_new(gateway->loop, link, &hooks, bus);
    return bus;
}

void bus_join(struct device *dev)
{
    struct bus *bus = find_bus(dev->gateway, dev->config);
    dev->bus = bus ? bus : new_bus(dev->gateway, &dev->config->link);
    list_append(&dev->bus->devices, &dev->bus_node);
    dev->bus->device_count++;
}

static void free_bus(uv_handle_t *timer)
{
    struct bus *bus = timer->data;
    inbox_free(&bus->inbox);
    free(bus);
}

static void close_last_timer(uv_handle_t *timer)
{
    struct bus *bus = timer->data;
    uv_close((uv_handle_t *)&bus->wait_timer, free_bus);
}

void bus_leave(struct device *dev)
{
    struct bus *bus = dev->bus;
    bus_abort(dev);
    list_remove(&dev->due_node);
    list_remove(&dev->bus_node);
    dev->bus = NULL;
    if (--bus->device_count > 0)
        return;
    list_remove(&bus->node);
    if (bus->channel)
        channel_free(bus->channel);
    uv_close((uv_handle_t *)&bus->quiet_timer, close_last_timer);
}
