#include "device.h"

#include "bus.h"
#include "clock.h"
#include "command.h"
#include "event.h"
#include "frame_log.h"
#include "report.h"
#include "schedule.h"
#include "text.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static void on_datagram(void *context, struct bytes datagram, const struct sockaddr_storage *source)
{
    struct device *dev = context;
    dev->frame_ts_ms = clock_epoch_ms();
    frame_log_add(dev, datagram, false);
    device_receive(dev, datagram, source);
    bus_kick(dev->bus);
}

static void on_listen_failure(void *context, const char *why)
{
    device_fault(context, why);
}

/* Joins the new port before it leaves the old one, which therefore stays open if it is the same. */
static void listen_for_events(struct device *dev)
{
    static const struct sender_hooks hooks = {on_datagram, on_listen_failure};
    struct sender *old = dev->sender;
    dev->sender = NULL;
    /* A probe leaves the port to the running gateway, unless nothing else reaches the device. */
    bool wanted = dev_may_consume(dev) || dev->config->link.kind == LINK_NONE;
    if (dev->config->setup.listen && wanted) {
        struct sender_spec spec = device_config_sender(dev->config);
        dev->sender =
            listener_join(&dev->gateway->listeners, dev->config->setup.listen, &spec, &hooks, dev);
    }
    if (old)
        listener_leave(old);
}

struct device *device_new(struct gateway *gateway, struct device_config *config)
{
    struct device *dev = alloc_zeroed(sizeof *dev);
    dev->gateway = gateway;
    dev->config = config;
    dev->view.config = config;
    dev->view.points = report_new_points(config);
    dev->view.identity = json_object();
    dev->told_identity = json_object();
    dev->state = alloc_zeroed(config->driver->state_size);
    list_init(&dev->due_node);
    const struct text_list *traced = &gateway->options.traced;
    for (size_t i = 0; i < traced->count; i++)
        dev->traced |= strcmp(traced->items[i], config->name) == 0;
    return dev;
}

void device_start(struct device *dev)
{
    uv_timer_init(dev->gateway->loop, &dev->schedule.timer);
    dev->schedule.timer.data = dev;
    bus_join(dev);
    listen_for_events(dev);
    schedule_begin(dev);
}

void device_reconfigure(struct device *dev, struct device_config *config)
{
    event_drop_waiters(dev);
    struct point *points = report_new_points(config);
    report_carry_over(dev, config, points);
    report_free_points(dev);
    device_config_free(dev->config);
    dev->config = config;
    dev->view.config = config;
    dev->view.points = points;
    dev->started = false;
    dev->known_offline = false;
    listen_for_events(dev);
    schedule_begin(dev);
}

static void stop(struct device *dev, uv_close_cb closed)
{
    dev->held = true;
    command_fail_waiting(dev, STATUS_OFFLINE, "the gateway is stopping");
    bus_leave(dev);
    event_drop_waiters(dev);
    if (dev->sender)
        listener_leave(dev->sender);
    dev->sender = NULL;
    uv_close((uv_handle_t *)&dev->schedule.timer, closed);
}

void device_stop(struct device *dev)
{
    stop(dev, NULL);
}

void device_free(struct device *dev)
{
    report_free_points(dev);
    device_config_free(dev->config);
    json_decref(dev->view.identity);
    json_decref(dev->told_identity);
    free(dev->frames);
    free(dev->state);
    free(dev);
}

static void on_removed(uv_handle_t *timer)
{
    device_free(timer->data);
}

void device_remove(struct device *dev)
{
    stop(dev, on_removed);
}

void device_fault(struct device *dev, const char *text)
{
    struct builder line = BUILDER(sizeof dev->view.last_error - 1);
    text_show_line(bytes_of(text), &line);
    if (!dev->faulted || strcmp(dev->view.last_error, builder_text(&line)) != 0)
        log_limited(&dev->status_limit, LOG_LEVEL_WARNING, "%s: %s", dev->config->name, text);
    memcpy(dev->view.last_error, line.data, line.size + 1);
    dev->view.last_error_ts_ms = clock_epoch_ms();
    dev->faulted = true;
}

void device_fault_over(struct device *dev)
{
    if (dev->faulted)
        log_limited(&dev->status_limit, LOG_LEVEL_INFO, "%s: working again", dev->config->name);
    dev->faulted = false;
}

void device_go_online(struct device *dev)
{
    if (dev->view.online)
        return;
    dev->view.online = true;
    dev->known_offline = false;
    dev->faulted = false;
    dev->schedule.resting_until_ms = 0;
    log_limited(&dev->status_limit, LOG_LEVEL_INFO, "%s: online", dev->config->name);
    if (!dev->started && !dev->schedule.poll_due)
        schedule_retry(dev, 0);
    TELL_OUTPUTS(dev->gateway, status_changed, &dev->view);
}

void device_go_offline(struct device *dev, const char *why)
{
    struct builder text = BUILDER(2 * MESSAGE_SIZE);
    builder_printf(&text, "offline: %s", why);
    device_fault(dev, builder_text(&text));
    dev->started = false;
    if (dev->known_offline)
        return;
    dev->known_offline = true;
    if (dev->view.online) {
        dev->view.online = false;
        TELL_OUTPUTS(dev->gateway, status_changed, &dev->view);
    }
    report_offline(dev);
    command_fail_waiting(dev, STATUS_OFFLINE, "the device went offline before it was sent");
    device_end_batch(dev);
}

void device_receive(struct device *dev, struct bytes frame, const struct sockaddr_storage *source)
{
    dev->receiving = true;
    dev->source = source;
    dev->frame = frame;
    if (frame.size > dev->config->driver->max_frame)
        dev_reject(dev, "it is too long");
    else if (dev->config->driver->receive)
        dev->config->driver->receive(dev, frame, source != NULL);
    else
        dev_reject(dev, "it is late, or was not asked for");
    dev->receiving = false;
    dev->source = NULL;
    dev->frame = (struct bytes){0};
    device_end_batch(dev);
}

void device_end_batch(struct device *dev)
{
    bool described = dev->directions_changed;
    if (dev->identity_touched && !json_equal(dev->view.identity, dev->told_identity)) {
        json_decref(dev->told_identity);
        dev->told_identity = json_deep_copy(dev->view.identity);
        described = true;
    }
    dev->identity_touched = false;
    dev->directions_changed = false;
    if (described)
        TELL_OUTPUTS(dev->gateway, described, &dev->view);
    TELL_OUTPUTS(dev->gateway, batch_done, &dev->view);
}

void *dev_state(struct device *dev)
{
    return dev->state;
}

const struct setup *dev_setup(const struct device *dev)
{
    return &dev->config->setup;
}

const void *dev_options(const struct device *dev)
{
    return dev->config->setup.options;
}

int64_t dev_timeout_ms(const struct device *dev)
{
    return dev->config->timeout_ms;
}

bool dev_probing(const struct device *dev)
{
    return dev->gateway->options.probe;
}

bool dev_may_consume(const struct device *dev)
{
    return !dev->gateway->options.probe || dev->gateway->options.consume;
}

void dev_restart(struct device *dev)
{
    dev->started = false;
    schedule_retry(dev, 100);
}

enum status dev_fail(struct device *dev, enum status status, const char *format, ...)
{
    struct job *job = bus_job_of(dev);
    if (!job)
        return status;
    char message[MESSAGE_SIZE]; /* an argument may be the job's message itself */
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    memcpy(job->message, message, sizeof message);
    return status;
}

void dev_warn(struct device *dev, const char *format, ...)
{
    char message[2 * MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    log_limited(&dev->warning_limit, LOG_LEVEL_WARNING, "%s: %s", dev->config->name, message);
}

void dev_count_missed(struct device *dev, unsigned count)
{
    dev->view.stats.events_missed += count;
}
