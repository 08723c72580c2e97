/* An AK0620A whose count1 rises. Each signed FULL frame must bring an event, a state and an
 * acknowledgement before the next is sent. The time is to the event. */
#include "load.h"

#include "clock.h"

#include <inttypes.h>
#include <openssl/evp.h>
#include <stdio.h>
#include <string.h>

#define MACHINE_ID "Bench-7f3a91c2e8"

enum {
    FRAME_IDS = 10000,
    FRAME_SIZE = 256,
    BOOTED_MS_AGO = 3600000,
    SETTLE_MS = 1000, /* Node-RED's UDP node drops what it gets just after its start */
};

struct unit {
    struct load *load;
    struct io_watch udp;
    int64_t booted_ms;
    unsigned count;
    int64_t event_us;
    bool state_arrived;
    bool acknowledged;
};

static bool is_count(const struct unit *unit, struct bytes payload, const char *key)
{
    uint64_t value;
    return bytes_to_unsigned(load_json_value(payload, key), 10, &value) && value == unit->count;
}

static void on_message(void *context, struct bytes topic, struct bytes payload)
{
    struct unit *unit = context;
    int64_t now_us = clock_monotonic_us();
    if (bytes_ends_with(topic, "/signal") && !unit->event_us &&
        is_count(unit, payload, "\"count1\":"))
        unit->event_us = now_us;
    else if (bytes_ends_with(topic, "/count1") && !unit->state_arrived &&
             is_count(unit, payload, "\"value\":"))
        unit->state_arrived = true;
    else
        io_fail("not for frame %u: %.*s %.*s", unit->count, (int)topic.size, topic.data,
                (int)payload.size, payload.data);
    unit->load->progress++;
}

static void on_acknowledgement(void *context)
{
    struct unit *unit = context;
    char text[FRAME_SIZE] = "";
    struct builder expected = BUILDER(16);
    builder_printf(&expected, " eventack %04u", unit->count % FRAME_IDS);
    if (recv(unit->udp.socket, text, sizeof text - 1, 0) < 0)
        io_fail("the contestant does not listen");
    if (!strstr(text, builder_text(&expected)))
        io_fail("not the acknowledgement of frame %u: %s", unit->count, text);
    unit->acknowledged = true;
}

static void make_frame(const struct unit *unit, struct builder *frame)
{
    int64_t uptime_ms = clock_monotonic_ms() - unit->booted_ms;
    builder_printf(frame,
                   "@AK0620A Bench %04u EVT 10 10 %u 34 01 -- 111 0 0 0 0 0 0 0 0 0 0 222 333 444 "
                   "-- NULL sysrsv H %" PRId64 ".%03" PRId64 " 127.0.0.1 0004b9000000 ",
                   unit->count % FRAME_IDS, unit->count, uptime_ms / 1000, uptime_ms % 1000);
    struct builder secret = BUILDER(FRAME_SIZE);
    builder_printf(&secret, "%s" MACHINE_ID, builder_text(frame));
    uint8_t digest[EVP_MAX_MD_SIZE];
    unsigned size;
    if (!EVP_Digest(secret.data, secret.size, digest, &size, EVP_md5(), NULL))
        io_fail("OpenSSL offers no MD5");
    for (unsigned i = 0; i < size; i++)
        builder_printf(frame, "%02x", digest[i]);
}

static int64_t time_frame(struct unit *unit)
{
    load_pause(unit->load, 1); /* every process is asleep again */
    unit->count++;
    unit->event_us = 0;
    unit->state_arrived = unit->acknowledged = false;
    struct builder frame = BUILDER(FRAME_SIZE);
    make_frame(unit, &frame);
    int64_t sent_us = clock_monotonic_us();
    io_write(unit->udp.socket, builder_bytes(&frame));
    while (!unit->event_us || !unit->state_arrived || !unit->acknowledged)
        load_await(unit->load, "an event, its state and its acknowledgement");
    return unit->event_us - sent_us;
}

static void on_status(void *online, __attribute__((unused)) struct bytes topic,
                      struct bytes payload)
{
    *(bool *)online = bytes_is(payload, "online");
}

void load_signal(struct load *load)
{
    static const char *const status[] = {"bench/status", NULL};
    static const char *const news[] = {"bench/d0/event/signal", "bench/d0/state/count1", NULL};
    struct unit unit = {load, .booted_ms = clock_monotonic_ms() - BOOTED_MS_AGO};
    bool online = false;
    long broker = io_argument(load->arguments, "broker");
    mqtt_socket_open(load->epoll, broker, status, on_status, &online);
    mqtt_socket_open(load->epoll, broker, news, on_message, &unit);
    puts("listening");
    while (!online)
        load_await(load, "the contestant");
    load_pause(load, SETTLE_MS);

    int socket = io_connect(SOCK_DGRAM, io_local_address(io_argument(load->arguments, "port")));
    unit.udp = (struct io_watch){socket, on_acknowledgement, &unit};
    io_watch(load->epoll, &unit.udp);
    for (long i = io_argument(load->arguments, "warm_up"); i > 0; i--)
        time_frame(&unit);

    puts("begin");
    struct samples latencies = {0};
    for (long i = io_argument(load->arguments, "count"); i > 0; i--)
        samples_add(&latencies, time_frame(&unit));
    puts("end");
    samples_print(&latencies, "latency_us");
}
