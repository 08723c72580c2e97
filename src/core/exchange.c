/* Requests and their answers, under one deadline each. */
#include "bus.h"
#include "clock.h"
#include "device.h"
#include "frame_log.h"
#include "schedule.h"

#include <stdio.h>

enum {
    SHOWN_BYTES = 48
};

const char DEV_SKIP[] = "skipped";

/* The job whose exchange a call belongs to. `receive` may run while one waits, and has none. */
static struct job *exchanging(const struct device *dev)
{
    return dev->receiving ? NULL : bus_job_of(dev);
}

static void renew_deadline(struct job *job)
{
    job->deadline_ms = clock_monotonic_ms() + job->dev->config->timeout_ms + job->extra_ms;
}

static enum status resync(struct device *dev)
{
    if (!dev->desynced || dev->resyncing || !dev->config->driver->resync)
        return STATUS_OK;
    dev->resyncing = true;
    enum status status = dev->config->driver->resync(dev);
    dev->resyncing = false;
    dev->desynced = status != STATUS_OK;
    return status;
}

/* A frame that has begun lately may still be completed. An older one never will be. */
static void clear_input(struct device *dev)
{
    struct bus *bus = dev->bus;
    bus_deliver(bus);
    if (clock_monotonic_ms() - bus->input_ms < dev->config->timeout_ms / 2)
        return;
    dev->frame = inbox_clear(&bus->inbox);
    if (dev->frame.size == 0)
        return;
    frame_log_add(dev, dev->frame, false);
    dev_reject(dev, "it is incomplete");
}

enum status dev_send(struct device *dev, const struct request *request)
{
    struct bus *bus = dev->bus;
    struct job *job = bus->job;
    if (bus->aborted || !bus->channel || !bus_is_open(bus))
        return STATUS_OFFLINE;
    if (request->bytes.size == 0)
        return dev_fail(dev, STATUS_BAD_VALUE, "the request does not fit into a frame");
    TRY(resync(dev));
    clear_input(dev);
    if (request->changes)
        TRY(dev_commit(dev));
    if (!channel_write(bus->channel, request->bytes))
        return STATUS_OFFLINE;
    if (request->changes)
        channel_note_change(bus->channel);
    job->sent_us = clock_monotonic_us();
    job->extra_ms = request->extra_ms;
    job->rejection = NULL;
    renew_deadline(job);
    bus->heard = 0;
    bus->heard_odd = 0;
    dev->schedule.last_request_ms = job->sent_us / 1000;
    dev->view.stats.requests++;
    frame_log_add(dev, request->bytes, true);
    return STATUS_OK;
}

static void explain_silence(const struct job *job, char *text, size_t size)
{
    const struct device_config *config = job->dev->config;
    const struct bus *bus = job->dev->bus;
    long long limit_ms = config->timeout_ms + job->extra_ms;
    if (bus->heard_odd * 4 > bus->heard)
        snprintf(text, size,
                 "bytes arrive but are no text, as with a wrong baud rate or format (the link has "
                 "%u %s)",
                 config->link.baud, config->link.format);
    else if (job->rejection)
        snprintf(text, size, "no valid answer within %lld ms: %s", limit_ms, job->rejection);
    else if (bus->inbox.end > bus->inbox.start)
        snprintf(text, size,
                 "no whole answer within %lld ms (is the terminator or protocol right?)", limit_ms);
    else
        snprintf(text, size, "no answer within %lld ms", limit_ms);
}

static enum status give_up(struct job *job)
{
    struct device *dev = job->dev;
    explain_silence(job, dev->silence, sizeof dev->silence);
    dev->desynced = true;
    dev->unanswered++;
    dev->view.stats.timeouts++;
    /* A change that is still on its way must not arrive when the cable is plugged back in. */
    if (dev->bus->channel)
        channel_revoke(dev->bus->channel);
    return dev_fail(dev, STATUS_TIMEOUT, "%s", dev->silence);
}

enum status dev_receive(struct device *dev, struct bytes *frame)
{
    struct bus *bus = dev->bus;
    struct job *job = bus->job;
    bool last_look = false;
    while (!bus_take_frame(dev, frame)) {
        enum status status =
            bus_is_open(bus) ? bus_wait(bus, WAIT_FRAME, job->deadline_ms) : STATUS_OFFLINE;
        /* After a stall of the loop, the answer may be waiting to be read. */
        if (status == STATUS_TIMEOUT && !last_look && bus->channel &&
            channel_has_input(bus->channel)) {
            last_look = true;
            status = bus_wait(bus, WAIT_FRAME, clock_monotonic_ms() + dev->config->timeout_ms);
        }
        if (status == STATUS_TIMEOUT)
            return give_up(job);
        if (status != STATUS_OK) {
            dev->desynced = true;
            return status;
        }
    }
    return STATUS_OK;
}

void dev_accept(struct device *dev)
{
    struct job *job = exchanging(dev);
    if (job) {
        if (job->sent_us)
            dev->view.stats.response_us = clock_monotonic_us() - job->sent_us;
        job->sent_us = 0;
        renew_deadline(job);
    }
    dev->view.seen_ts_ms = dev->frame_ts_ms;
    /* A polled device is online by its answers, whatever it sends to the listening port. */
    if (dev->source && !dev->config->setup.passive)
        return;
    if (dev->bus->channel)
        channel_confirm(dev->bus->channel);
    dev->unanswered = 0;
    dev->schedule.last_heard_ms = clock_monotonic_ms();
    device_go_online(dev);
    if (dev->config->setup.silence_ms)
        schedule_update(dev);
}

void dev_reject(struct device *dev, const char *why)
{
    struct job *job = exchanging(dev);
    if (job)
        job->rejection = why;
    dev->view.stats.bad_frames++;
    struct builder shown = BUILDER(SHOWN_BYTES * 5 + 3);
    frame_log_show(dev, dev->frame, SHOWN_BYTES, &shown);
    dev_warn(dev, "rejected a frame: %s: %s", why, builder_text(&shown));
    /* With no request to go unanswered, this is all that explains a silent device. */
    if (!job && !dev->faulted) {
        snprintf(dev->view.last_error, sizeof dev->view.last_error, "rejected a frame: %s", why);
        dev->view.last_error_ts_ms = clock_epoch_ms();
    }
}

void dev_reply(struct device *dev, struct bytes frame)
{
    if (frame.size == 0)
        return;
    if (dev->source)
        listener_reply(dev->sender, frame, dev->source);
    else if (!dev->bus->channel || !channel_write(dev->bus->channel, frame))
        return;
    frame_log_add(dev, frame, true);
    struct job *job = exchanging(dev);
    if (job)
        renew_deadline(job);
}

void dev_desync(struct device *dev)
{
    dev->desynced = true;
}

enum status dev_ask(struct device *dev, const struct request *request, struct bytes *answer)
{
    TRY(dev_send(dev, request));
    for (;;) {
        struct bytes frame;
        TRY(dev_receive(dev, &frame));
        const char *rejection = request->check(request->context, frame);
        if (!rejection) {
            dev_accept(dev);
            if (answer)
                *answer = frame;
            return STATUS_OK;
        }
        if (rejection != DEV_SKIP)
            dev_reject(dev, rejection);
    }
}
