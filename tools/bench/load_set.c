/* Turns ether1 over by `set`, one command at a time, and times each to the arrival of its W04. */
#include "farm.h"

#include "clock.h"

#include <stdio.h>

struct command {
    bool value;
    int64_t written_us;
    bool answered;
};

static void on_written(struct farm_device *device, struct bytes flags)
{
    struct command *command = device->farm->context;
    if (command->written_us)
        io_fail("a write was sent twice");
    command->written_us = clock_monotonic_us();
    farm_change(device, R20_ETHER1);
    if (!bytes_equal(flags, farm_ether(device)))
        io_fail("a wrong write: %.*s", (int)flags.size, flags.data);
}

static void on_answered(struct farm *farm, struct bytes result)
{
    struct command *command = farm->context;
    if (!command->written_us || command->answered ||
        !bytes_is(load_json_value(result, "\"ok\":"), "true") ||
        !bytes_is(load_json_value(result, "\"value\":"), command->value ? "true" : "false"))
        io_fail("a wrong result: %.*s", (int)result.size, result.data);
    command->answered = true;
}

static int64_t time_command(struct farm *farm, struct mqtt_socket *mqtt)
{
    struct command *command = farm->context;
    uint32_t changes = farm->devices[0].points[R20_ETHER1].changes;
    *command = (struct command){.value = r20_value(farm->points, 0, R20_ETHER1, changes + 1)};
    mqtt_socket_publish(mqtt, BYTES("bench/d0/set/ether1"),
                        command->value ? BYTES("true") : BYTES("false"), false);
    int64_t sent_us = clock_monotonic_us();
    mqtt_socket_flush(mqtt);
    while (!command->answered)
        load_await(farm->load, "a result");
    farm_await_states(farm);
    return command->written_us - sent_us;
}

void load_set(struct load *load)
{
    struct command command = {0};
    struct farm *farm = farm_new(load);
    farm->written = on_written;
    farm->answered = on_answered;
    farm->context = &command;
    struct mqtt_socket *mqtt = farm_subscribe(farm);
    puts("listening");
    farm_await_states(farm);
    for (long i = io_argument(load->arguments, "warm_up"); i > 0; i--)
        time_command(farm, mqtt);

    puts("begin");
    struct samples latencies = {0};
    int64_t idle_ms = io_argument(load->arguments, "idle_ms");
    for (long i = io_argument(load->arguments, "count"); i > 0; i--) {
        /* From once to twice `idle_ms`, so as not to fall in step with a timer. */
        if (idle_ms)
            load_pause(load, idle_ms + clock_monotonic_us() % idle_ms);
        samples_add(&latencies, time_command(farm, mqtt));
    }
    puts("end");
    samples_print(&latencies, "latency_us");
}
