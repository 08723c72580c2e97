#include "command.h"

#include "bus.h"
#include "clock.h"
#include "payload.h"
#include "report.h"
#include "schedule.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

enum {
    MAX_WAITING = 64
};

static const char *const status_names[] = {
    [STATUS_UNKNOWN_DEVICE] = "unknown_device",
    [STATUS_UNKNOWN_POINT] = "unknown_point",
    [STATUS_UNKNOWN_ACTION] = "unknown_action",
    [STATUS_READ_ONLY] = "read_only",
    [STATUS_NOT_ALLOWED] = "not_allowed",
    [STATUS_BAD_VALUE] = "bad_value",
    [STATUS_RETAINED] = "retained",
    [STATUS_EXPIRED] = "expired",
    [STATUS_OFFLINE] = "offline",
    [STATUS_BUSY] = "busy",
    [STATUS_REFUSED] = "refused",
    [STATUS_MISMATCH] = "mismatch",
    [STATUS_TIMEOUT] = "timeout",
};

enum status command_refuse(struct command *command, enum status status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(command->message, sizeof command->message, format, arguments);
    va_end(arguments);
    return status;
}

static void set_text(json_t *object, const char *key, const char *text)
{
    data_bytes((struct data *)object, key, bytes_slice(bytes_of(text), 0, MESSAGE_SIZE));
}

static const struct point *point_of(const struct command *command, size_t item)
{
    struct point_id id = command->writes[item].id;
    return report_find(command->dev, id.kind, id.index);
}

/* What was read back; for a point that cannot be, or is not compared, what was sent. */
static json_t *value_of(const struct command *command, size_t item)
{
    const struct point_settings *settings = point_of(command, item)->config->settings;
    const struct reading *reading = &command->readings[item];
    if (reading->kind == READING_BAD && !settings->momentary)
        return json_null();
    bool read = reading->kind == READING_VALUE && !settings->momentary;
    return point_json(
        settings, point_publish_form(settings, read ? reading->raw : command->writes[item].raw));
}

static void add_outcome(struct command *command)
{
    if (command->action) {
        json_object_set(command->result, "data", command->data);
    } else if (command->several) {
        json_t *points = json_object();
        for (size_t i = 0; i < command->count; i++)
            json_object_set_new(points, point_of(command, i)->config->name, value_of(command, i));
        json_object_set_new(command->result, "points", points);
    } else {
        json_object_set_new(command->result, "value", value_of(command, 0));
    }
}

static void finish(struct command *command, enum status status)
{
    json_t *result = command->result;
    json_object_set_new(result, "ok", json_boolean(status == STATUS_OK));
    if (status == STATUS_OK || (status == STATUS_MISMATCH && !command->action))
        add_outcome(command);
    if (status != STATUS_OK) {
        json_object_set_new(result, "error", json_string(status_names[status]));
        set_text(result, "message", command->message);
    }
    json_object_set_new(result, "ts", json_integer(clock_epoch_ms()));
    if (command->dev) {
        command->dev->view.stats.commands++;
        command->dev->view.stats.commands_failed += status != STATUS_OK;
    }
    log_debug("%s: command %s %s", command->device_name,
              status == STATUS_OK ? "done" : status_names[status], command->message);
    command->done(command->context, command->device_name, result);
    json_decref(result);
    json_decref(command->data);
    arena_free(&command->arena);
    free(command);
}

enum status command_check_age(struct command *command)
{
    if (command->expires_ts_ms && !clock_is_set())
        return command_refuse(command, STATUS_EXPIRED,
                              "the gateway's clock is not set, so \"expires\" cannot be checked");
    if (command->expires_ts_ms && clock_epoch_ms() > command->expires_ts_ms)
        return command_refuse(command, STATUS_EXPIRED, "it is past \"expires\" by %lld ms",
                              (long long)(clock_epoch_ms() - command->expires_ts_ms));
    if (clock_monotonic_ms() >= command->deadline_ms)
        return command_refuse(command, STATUS_EXPIRED, "it could not be sent in time");
    return STATUS_OK;
}

static enum status admit(struct gateway *gateway, struct command *command,
                         const struct command_request *request)
{
    struct device *dev = command->dev;
    TRY(payload_read(command, request));
    int64_t lifetime_ms = dev->config->command_timeout_ms;
    if (request->lifetime_ms > 0 && request->lifetime_ms < lifetime_ms)
        lifetime_ms = request->lifetime_ms;
    command->deadline_ms = request->arrived_ms + lifetime_ms;
    if (command->expires_ts_ms) {
        /* Also as a monotonic deadline, so that a step back of the clock does not extend it. */
        int64_t at_ms = clock_monotonic_ms() + command->expires_ts_ms - clock_epoch_ms() + 1;
        if (at_ms < command->deadline_ms)
            command->deadline_ms = at_ms;
    }
    TRY(command_check_age(command));
    if (gateway->stopping)
        return command_refuse(command, STATUS_OFFLINE, "the gateway is stopping");
    if (!dev->view.online || !bus_is_open(dev->bus))
        return command_refuse(command, STATUS_OFFLINE, "the device is offline");
    if (dev->commands_waiting == MAX_WAITING)
        return command_refuse(command, STATUS_BUSY, "64 commands already wait for this device");
    return STATUS_OK;
}

void gateway_submit(struct gateway *gateway, const struct command_request *request)
{
    struct command *command = alloc_zeroed(sizeof *command);
    const struct device_view *view = gateway_find_device(gateway, request->device);
    struct device *dev = view ? gateway->devices[view->position] : NULL;
    command->dev = dev;
    command->device_name = arena_text(&command->arena, request->device);
    command->result = json_object();
    command->done = request->done;
    command->context = request->context;
    enum status status = dev ? admit(gateway, command, request) : payload_read(command, request);
    if (request->point || request->action)
        set_text(command->result, request->point ? "point" : "action",
                 request->point ? request->point : request->action);
    if (!dev || status != STATUS_OK) {
        finish(command, status);
        return;
    }
    list_append(&dev->bus->commands, &command->node);
    dev->commands_waiting++;
    bus_kick(dev->bus);
    schedule_update(dev);
}

void command_dequeue(struct command *command)
{
    list_remove(&command->node);
    command->dev->commands_waiting--;
}

struct command *command_running(const struct device *dev)
{
    struct job *job = bus_job_of(dev);
    return job ? job->command : NULL;
}

enum status dev_commit(struct device *dev)
{
    struct command *command = command_running(dev);
    if (dev_probing(dev) || (!command && !dev->config->setup.writable))
        return dev_fail(dev, STATUS_READ_ONLY, "the device may not be changed");
    if (!command)
        return STATUS_OK;
    if (command_check_age(command) != STATUS_OK)
        return dev_fail(dev, STATUS_EXPIRED, "%s%s", command->message,
                        command->committed ? "; its first part had been sent" : "");
    command->committed = true;
    return STATUS_OK;
}

int64_t dev_time_left_ms(const struct device *dev)
{
    const struct command *command = command_running(dev);
    return command ? command->deadline_ms - clock_monotonic_ms() : 0;
}

void command_note_reading(struct device *dev, const struct point *point, const union value *raw)
{
    struct command *command = command_running(dev);
    if (!command || !command->committed || dev->receiving)
        return;
    for (size_t i = 0; i < command->count; i++) {
        if (point_of(command, i) != point)
            continue;
        struct reading *reading = &command->readings[i];
        reading->kind = raw ? READING_VALUE : READING_BAD;
        if (raw && point->config->settings->shape.type == VALUE_TEXT)
            reading->raw.text = arena_text(&command->arena, raw->text);
        else if (raw)
            reading->raw = *raw;
    }
}

static bool reads_back(const struct point_settings *settings, union value sent,
                       const struct reading *reading)
{
    if (settings->momentary || reading->kind != READING_VALUE)
        return settings->momentary || reading->kind == READING_NONE;
    if (settings->shape.type == VALUE_NUMBER)
        return fabs(sent.number - reading->raw.number) <= settings->shape.step / 4;
    return settings->shape.type == VALUE_BOOL ? sent.flag == reading->raw.flag
                                              : strcmp(sent.text, reading->raw.text) == 0;
}

static enum status compare(struct command *command)
{
    for (size_t i = 0; i < command->count; i++) {
        const struct point_config *point = point_of(command, i)->config;
        if (!reads_back(point->settings, command->writes[i].raw, &command->readings[i]))
            return command_refuse(command, STATUS_MISMATCH,
                                  "%s was written, and reads back differently", point->name);
    }
    return STATUS_OK;
}

void command_conclude(struct command *command, enum status status, const char *message)
{
    const char *why = *message ? message : "the link closed, or the job was stopped";
    bool lost = status == STATUS_TIMEOUT || status == STATUS_OFFLINE;
    if (status == STATUS_OK)
        status = compare(command);
    else if (lost && command->committed)
        status =
            command_refuse(command, STATUS_TIMEOUT, "%s; it may or may not have happened", why);
    else if (lost)
        command_refuse(command, status, "%s; nothing was changed", why);
    else if (*message || !*command->message)
        command_refuse(command, status, "%s", *message ? message : status_names[status]);
    finish(command, status);
}

/* Fails those that are due by `now_ms`. */
static void fail_waiting(struct device *dev, int64_t now_ms, enum status status, const char *why)
{
    if (dev->commands_waiting == 0)
        return;
    list_for_each (node, &dev->bus->commands) {
        struct command *command = CONTAINER_OF(node, struct command, node);
        if (command->dev == dev && command->deadline_ms <= now_ms) {
            command_dequeue(command);
            finish(command, command_refuse(command, status, "%s", why));
        }
    }
}

void command_fail_waiting(struct device *dev, enum status status, const char *message)
{
    fail_waiting(dev, INT64_MAX, status, message);
}

void command_expire_waiting(struct device *dev, int64_t now_ms)
{
    fail_waiting(dev, now_ms, STATUS_EXPIRED, "it could not be sent in time");
}

int64_t command_next_deadline_ms(const struct device *dev)
{
    int64_t at_ms = 0;
    if (dev->commands_waiting == 0)
        return 0;
    list_for_each (node, &dev->bus->commands) {
        const struct command *command = CONTAINER_OF(node, struct command, node);
        if (command->dev == dev && (!at_ms || command->deadline_ms < at_ms))
            at_ms = command->deadline_ms;
    }
    return at_ms;
}
