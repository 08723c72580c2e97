/* Three threads: this one publishes, Paho's receives, and one waits for answers to filters. */
#include "child_main.h"

#include "clock.h"
#include "dial.h"
#include "news.h"
#include "paho.h"
#include "tls_check.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

enum {
    READ_SIZE = 64 << 10,
    /* In a CONNACK. */
    NO_SUCH_VERSION = 1,
    NO_SUCH_VERSION_5 = 0x84,
};

struct filter_request {
    enum record_type type;
    int64_t serial;
    int qos;
    char *filter;
};

static void prepare_process(void)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    struct pollfd gateway = {.fd = CHILD_SOCKET};
    if (poll(&gateway, 1, 0) != 0)
        _exit(EXIT_FAILURE); /* it died before that */
    prctl(PR_SET_NAME, "field2mqtt-mqtt");
    /* A terminal and systemd signal the whole group, and the gateway still has its farewell to say.
     */
    static const int ignored[] = {SIGHUP, SIGINT, SIGTERM, SIGPIPE};
    for (size_t i = 0; i < COUNT_OF(ignored); i++)
        signal(ignored[i], SIG_IGN);
    closefrom(CHILD_SOCKET + 1);
    /* Paho would obey them. */
    unsetenv("http_proxy");
    unsetenv("https_proxy");
}

/* Ends the process if the gateway is gone, or has said nothing within the socket's timeout. */
static void read_more(struct buffer *input)
{
    static uint8_t space[READ_SIZE];
    ssize_t size;
    do
        size = read(CHILD_SOCKET, space, sizeof space);
    while (size < 0 && errno == EINTR);
    if (size <= 0)
        _exit(EXIT_FAILURE);
    buffer_add(input, (struct bytes){space, (size_t)size});
}

/* --- Connecting --- */

static void choose_address(struct target *target)
{
    struct builder why = BUILDER(RECORD_REASON_SIZE);
    char *addresses = dial_look_up(target, &why);
    if (!addresses)
        news_end(ENDING_UNREACHED, 0, builder_text(&why));
    target->address = strsep(&addresses, " ");
    target->hurry = addresses[0];
    record_add_text(news_begin(RECORD_ADDRESSES), addresses);
    news_send();
}

static void connect_to(struct target *target)
{
    if (!target->address)
        choose_address(target);
    struct builder why = BUILDER(RECORD_REASON_SIZE);
    int socket = dial_connect(target, &why);
    if (socket < 0)
        news_end(ENDING_UNREACHED, 0, builder_text(&why));
    news_begin(RECORD_REACHED);
    news_send();
    int result = paho_connect(target, socket);
    if (result == 0)
        return;
    if (result < 0 && target->url.tls && tls_check_find_fault(target, &why))
        news_end(ENDING_NO_HANDSHAKE, 0, builder_text(&why));
    if (result > 0)
        builder_printf(
            &why, "the broker refused the login: %s%s", message_explain(result),
            result == NO_SUCH_VERSION || result == NO_SUCH_VERSION_5 ? "; check mqtt.version" : "");
    else
        builder_printf(
            &why,
            "the port is open, but no MQTT answer came; check %s, mqtt.version%s and mqtt.retain",
            target->url.path ? "the URL's path, ws:// against wss://" : "mqtt:// against mqtts://",
            target->url.tls ? ", mqtt.alpn" : "");
    news_end(ENDING_NO_LOGIN, result > 0 ? result : 0, builder_text(&why));
}

/* The gateway asks for a sign of life, or gives up, within 1.9 keepalives. If it hangs, this
 * process ends, so that the will tells of it. */
static void expect_gateway(int64_t keepalive_ms)
{
    int64_t limit_ms = (keepalive_ms + 999) / 1000 * 1950;
    struct timeval limit = {limit_ms / 1000, limit_ms % 1000 * 1000};
    setsockopt(CHILD_SOCKET, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit);
}

/* --- Serving --- */

static void *serve_filters(void *argument)
{
    const int *queue = argument;
    for (struct filter_request request;
         read(queue[0], &request, sizeof request) == sizeof request;) {
        int reason = request.type == RECORD_SUBSCRIBE ? paho_subscribe(request.filter, request.qos)
                                                      : paho_unsubscribe(request.filter);
        free(request.filter);
        if (reason < 0)
            continue;
        struct buffer *answer = news_begin(RECORD_ANSWER);
        record_add_number(answer, request.serial);
        record_add_number(answer, reason);
        news_send();
    }
    _exit(EXIT_FAILURE);
}

static bool starts_with_publish(struct bytes input)
{
    struct record record;
    return record_next(&input, &record) && record.type == RECORD_PUBLISH;
}

/* False if it makes no sense. */
static bool obey(struct record *record, bool followed, int filter_queue)
{
    if (record->type == RECORD_HELLO)
        return true;
    if (record->type == RECORD_LEAVE) {
        paho_leave(record_number(record, 0, 1));
        _exit(EXIT_SUCCESS);
    }
    int64_t serial = record_number(record, -1, INT64_MAX);
    if (record->type == RECORD_PUBLISH) {
        struct message message = record_message(record);
        if (!record->damaged)
            paho_publish(serial, &message, followed);
        return !record->damaged;
    }
    struct filter_request request = {record->type, serial, (int)record_number(record, 0, 1)};
    request.filter = alloc_text(record_text(record));
    return !record->damaged && write(filter_queue, &request, sizeof request) == sizeof request;
}

/* Sends held news on while nothing comes. */
static void await_input(int64_t keepalive_ms)
{
    struct pollfd gateway = {.fd = CHILD_SOCKET, .events = POLLIN};
    for (int64_t waited_ms = 0; news_may_wait() && poll(&gateway, 1, NEWS_HOLD_MS) == 0;) {
        news_flush();
        waited_ms += NEWS_HOLD_MS;
        if (waited_ms > keepalive_ms * 39 / 20)
            _exit(EXIT_FAILURE);
    }
}

static _Noreturn void serve(struct buffer *input, int64_t keepalive_ms)
{
    int queue[2];
    pthread_t thread;
    if (pipe2(queue, O_CLOEXEC) != 0 || pthread_create(&thread, NULL, serve_filters, queue) != 0)
        news_end(ENDING_CONNECTION, 0, "cannot start a thread");
    expect_gateway(keepalive_ms);
    for (;;) {
        await_input(keepalive_ms);
        read_more(input);
        struct bytes rest = buffer_bytes(input);
        bool first = true; /* the most urgent, which waits for no other */
        for (struct record record; record_next(&rest, &record); first = false) {
            if (!obey(&record, !first && starts_with_publish(rest), queue[1]))
                _exit(EXIT_FAILURE);
        }
        buffer_consume(input, input->size - rest.size);
    }
}

void child_main(int argc, char **argv)
{
    if (argc != 2 || strcmp(argv[0], CHILD_PROGRAM) != 0)
        return;
    prepare_process();
    struct buffer input = {0};
    struct record record;
    while (!record_next(&(struct bytes){input.data, input.size}, &record))
        read_more(&input);
    struct target target;
    record_target(&record, &target);
    if (record.type != RECORD_CONNECT || record.damaged)
        _exit(EXIT_FAILURE);
    connect_to(&target);
    /* The gateway says nothing more until it has the terms, so this was all. */
    buffer_clear(&input);
    serve(&input, target.config.keepalive_ms);
}
