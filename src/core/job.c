#include "job.h"

#include "bus.h"
#include "clock.h"
#include "command.h"
#include "device.h"
#include "report.h"
#include "schedule.h"

enum {
    /* Commands go ahead of polls, but a burst must not blind the gateway. */
    COMMANDS_BEFORE_A_POLL = 8,
    UNANSWERED_TO_OFFLINE = 3,
};

bool job_is_running(const struct device *dev)
{
    for (const struct job *job = dev->bus->job; job; job = job->outer) {
        if (job->dev == dev)
            return true;
    }
    return false;
}

bool job_is_working(const struct device *dev)
{
    return job_is_running(dev) && !dev->keeping_alive;
}

static void begin(struct job *job, struct device *dev)
{
    *job = (struct job){.dev = dev, .outer = dev->bus->job};
    dev->bus->job = job;
    dev->frame_ts_ms = clock_epoch_ms();
}

static bool any_online(const struct bus *bus)
{
    list_for_each (node, &bus->devices) {
        if (CONTAINER_OF(node, struct device, bus_node)->view.online)
            return true;
    }
    return false;
}

static void end(struct job *job)
{
    struct device *dev = job->dev;
    struct bus *bus = dev->bus;
    bus->job = job->outer;
    /* A reload keeps the connection, and may have withdrawn the permission for what it holds. */
    if (bus->aborted && bus->channel)
        channel_revoke(bus->channel);
    if (dev->unanswered >= UNANSWERED_TO_OFFLINE && !bus->aborted && bus_is_open(bus)) {
        dev->unanswered = 0;
        device_go_offline(dev, dev->silence);
        /* The peer may have lost power and forgotten the connection; a name may have moved. */
        if (!any_online(bus) && dev->config->link.kind != LINK_SERIAL)
            channel_drop(bus->channel, dev->silence);
    }
    device_end_batch(dev);
}

static enum status ensure_started(struct device *dev)
{
    if (dev->started)
        return STATUS_OK;
    dev->started = true;
    dev->refresh_wanted = true;
    enum status status = dev->config->driver->start ? dev->config->driver->start(dev) : STATUS_OK;
    if (status != STATUS_OK)
        dev->started = false;
    return status;
}

static enum status poll_once(struct device *dev)
{
    if (dev->config->setup.passive) {
        if (dev->bus->channel)
            device_go_online(dev);
        return ensure_started(dev);
    }
    TRY(ensure_started(dev));
    dev->refreshing |= dev->refresh_wanted;
    dev->refresh_wanted = false;
    TRY(dev->config->driver->poll(dev));
    dev->refreshing = false;
    dev->view.stats.polls++;
    device_fault_over(dev);
    return STATUS_OK;
}

static void run_poll(struct device *dev)
{
    struct job job;
    begin(&job, dev);
    int64_t began_ms = clock_monotonic_ms();
    enum status status = poll_once(dev);
    if (status != STATUS_OK && status != STATUS_OFFLINE) {
        if (!dev->known_offline)
            device_fault(dev, *job.message ? job.message : "the poll failed");
        report_failed_poll(dev);
    }
    end(&job);
    schedule_poll_over(dev, status == STATUS_OK, clock_monotonic_ms() - began_ms);
}

static void run_keepalive(struct device *dev)
{
    struct job job;
    begin(&job, dev);
    dev->keeping_alive = true;
    dev->config->driver->keepalive(dev); /* going unanswered is counted like any request's */
    dev->keeping_alive = false;
    end(&job);
}

static void run_command(struct command *command)
{
    struct device *dev = command->dev;
    struct job job;
    begin(&job, dev);
    command_dequeue(command);
    enum status status = command_check_age(command);
    if (status == STATUS_OK)
        status = ensure_started(dev);
    if (status == STATUS_OK) {
        job.command = command;
        job.message[0] = '\0';
        status = command->action ? command->action->run(dev, command->arguments)
                                 : dev->config->driver->write(dev, command->writes, command->count);
        job.command = NULL;
    }
    /* The result follows the states that it read back, and precedes those of later commands. */
    device_end_batch(dev);
    command_conclude(command, status, job.message);
    end(&job);
    schedule_update(dev);
}

static struct command *next_command(const struct bus *bus)
{
    list_for_each (node, &bus->commands) {
        struct command *command = CONTAINER_OF(node, struct command, node);
        if (!command->dev->held)
            return command;
    }
    return NULL;
}

bool job_run_next(struct bus *bus)
{
    struct command *command = next_command(bus);
    if (list_empty(&bus->due))
        bus->commands_in_a_row = 0;
    if (command && bus->commands_in_a_row++ < COMMANDS_BEFORE_A_POLL) {
        run_command(command);
        return true;
    }
    bus->commands_in_a_row = 0;
    struct list *node = list_take(&bus->due);
    if (!node)
        return false;
    struct device *dev = CONTAINER_OF(node, struct device, due_node);
    if (dev->schedule.poll_due && !dev->held) {
        run_poll(dev);
        return true;
    }
    dev->schedule.poll_due = false;
    if (schedule_needs_keepalive(dev))
        run_keepalive(dev);
    schedule_update(dev);
    return true;
}

enum status dev_yield(struct device *dev)
{
    struct bus *bus = dev->bus;
    if (bus->job->command || bus->job->outer)
        return STATUS_OK;
    for (unsigned i = 0; i < COMMANDS_BEFORE_A_POLL && !bus->aborted && bus_is_open(bus); i++) {
        struct command *command = next_command(bus);
        if (!command)
            return STATUS_OK;
        run_command(command);
    }
    return bus->aborted || !bus_is_open(bus) ? STATUS_OFFLINE : STATUS_OK;
}

enum status dev_wait(struct device *dev, int64_t limit_ms)
{
    return bus_wait(dev->bus, WAIT_WAKE, clock_monotonic_ms() + limit_ms);
}

enum status dev_pause(struct device *dev, int64_t duration_ms)
{
    enum status status = dev_wait(dev, duration_ms);
    return status == STATUS_TIMEOUT ? STATUS_OK : status;
}

void dev_wake(struct device *dev)
{
    bus_wake(dev, WAIT_WAKE);
}
