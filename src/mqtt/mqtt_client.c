/* The loop's side of a client: one session after another, and the window of each. */
#include "mqtt_client.h"

#include "clock.h"
#include "log.h"
#include "mqtt_session.h"

#include <openssl/crypto.h>
#include <stdio.h>
#include <string.h>

enum {
    FIRST_BACKOFF_MS = 100,
    MAX_BACKOFF_MS = 5000,
    STABLE_MS = 2000, /* a connection that lasted so long resets the backoff */
    LEAVE_MS = 500,
    MIN_SILENCE_LIMIT_MS = 3000,
    WINDOW_SIZE = 256 << 10,
    SPARE_WINDOW = 128,
    SPARE_WINDOW_SIZE = 64 << 10,
    SLOT_KEEP_SIZE = 512,
};

struct mqtt_client {
    uv_async_t news;
    uv_idle_t flush;
    uv_timer_t timer; /* the backoff, the broker's silence, or the end of a farewell */
    int open_handles;
    const struct mqtt_client_hooks *hooks;
    void *context;
    void (*closed)(void *context);
    struct mqtt_target target;
    const char **filters;
    size_t filter_count;

    struct mqtt_session *session; /* NULL between attempts */
    size_t url_index;
    size_t failures; /* in a row */
    int64_t backoff_ms;
    bool will_current;
    bool connected;
    bool leaving;
    bool closing;
    bool fill_wanted;
    int64_t connected_ms;

    size_t window;
    uint64_t queued;
    uint64_t handed;
    uint64_t reaped;
    size_t unsettled_size;

    struct mqtt_client_stats stats;
    char (*logged_reasons)[DIAL_REASON_SIZE]; /* by URL */
    struct log_limit refusal_limit;
    struct log_limit flood_limit;
};

/* --- Attempts --- */

static void refresh_will(struct mqtt_client *client)
{
    struct mqtt_target draft = client->target;
    draft.will = (struct mqtt_message){0};
    client->hooks->will(client->context, &draft.will);
    mqtt_target_copy(&client->target, &draft);
    arena_free(&draft.arena);
    client->will_current = true;
}

static void on_attempt_due(uv_timer_t *timer)
{
    struct mqtt_client *client = timer->data;
    if (!client->will_current && client->hooks->will)
        refresh_will(client);
    client->stats.url = client->target.config.urls[client->url_index].text;
    if (client->closing)
        return;
    client->session = mqtt_session_new(&client->target, client->url_index, &client->news);
    for (size_t i = 0; i < client->filter_count; i++)
        mqtt_session_subscribe(client->session, client->filters[i]);
    mqtt_session_start(client->session);
}

/* Every URL gets its turn before a pause. The jitter keeps a fleet from returning in step. */
static void plan_attempt(struct mqtt_client *client, bool was_connected, bool next_url)
{
    size_t url_count = client->target.config.url_count;
    client->url_index = next_url ? (client->url_index + 1) % url_count : 0;
    client->failures = was_connected ? 0 : client->failures + 1;
    if (was_connected && clock_monotonic_ms() - client->connected_ms >= STABLE_MS)
        client->backoff_ms = FIRST_BACKOFF_MS;
    int64_t delay_ms = 0;
    if (client->failures % url_count == 0) {
        delay_ms = client->backoff_ms + clock_monotonic_us() % (client->backoff_ms / 4);
        client->backoff_ms =
            client->backoff_ms < MAX_BACKOFF_MS / 2 ? client->backoff_ms * 2 : MAX_BACKOFF_MS;
    }
    uv_timer_start(&client->timer, on_attempt_due, (uint64_t)delay_ms, 0);
}

/* A fault is logged when it starts or changes, not at each attempt. */
static void report_failure(struct mqtt_client *client, const char *reason)
{
    struct mqtt_client_stats *stats = &client->stats;
    snprintf(stats->last_error, sizeof stats->last_error, "%s: %s", stats->url, reason);
    char *logged = client->logged_reasons[client->url_index];
    if (client->connected) {
        bool brief = clock_monotonic_ms() - client->connected_ms < STABLE_MS;
        log_warning("%s: lost %s%s", client->target.name, stats->last_error,
                    brief && client->backoff_ms > 8 * FIRST_BACKOFF_MS
                        ? "; does another client use the same client id?"
                        : "");
    } else if (strcmp(logged, reason) != 0) {
        snprintf(logged, DIAL_REASON_SIZE, "%s", reason);
        log_warning("%s: cannot connect to %s", client->target.name, stats->last_error);
    }
}

static void on_handle_closed(uv_handle_t *handle)
{
    struct mqtt_client *client = handle->data;
    if (--client->open_handles > 0)
        return;
    if (client->closed)
        client->closed(client->context);
    for (size_t i = 0; i < client->filter_count; i++)
        free((char *)client->filters[i]);
    free(client->filters);
    free(client->logged_reasons);
    arena_free(&client->target.arena);
    free(client);
}

/* `reason` is NULL for an end on purpose. */
static void end_session(struct mqtt_client *client, const char *reason, bool next_url)
{
    bool was_connected = client->connected || client->leaving;
    if (reason && !client->leaving && !client->closing)
        report_failure(client, reason);
    if (client->session)
        mqtt_session_release(client->session);
    client->session = NULL;
    client->connected = client->leaving = false;
    client->queued = client->handed = client->reaped = 0;
    client->unsettled_size = 0;
    if (client->closing) {
        uv_close((uv_handle_t *)&client->news, on_handle_closed);
        uv_close((uv_handle_t *)&client->flush, on_handle_closed);
        uv_close((uv_handle_t *)&client->timer, on_handle_closed);
        return;
    }
    plan_attempt(client, was_connected, next_url || !was_connected);
    if (client->hooks->down)
        client->hooks->down(client->context);
}

/* --- Sending --- */

/* Paho's keepalive is content with a broker that answers pings and acknowledges nothing. */
static void on_silence_check(uv_timer_t *timer)
{
    struct mqtt_client *client = timer->data;
    int64_t limit_ms = client->target.config.keepalive_ms;
    if (limit_ms < MIN_SILENCE_LIMIT_MS)
        limit_ms = MIN_SILENCE_LIMIT_MS;
    int64_t silent_ms = mqtt_session_silence_ms(client->session);
    if (silent_ms >= limit_ms)
        end_session(client, "it has acknowledged nothing for the time of mqtt.keepalive", true);
    else if (client->reaped < client->queued)
        uv_timer_start(timer, on_silence_check, (uint64_t)(limit_ms - silent_ms), 0);
}

static void hand_over(struct mqtt_client *client)
{
    if (client->handed == client->queued)
        return;
    client->handed = client->queued;
    mqtt_session_hand_over(client->session, client->handed);
    if (!uv_is_active((uv_handle_t *)&client->timer))
        uv_timer_start(&client->timer, on_silence_check, MIN_SILENCE_LIMIT_MS, 0);
}

static void on_flush(uv_idle_t *flush)
{
    struct mqtt_client *client = flush->data;
    bool wanted = client->fill_wanted;
    client->fill_wanted = false;
    if (wanted && client->connected && client->hooks->fill)
        client->hooks->fill(client->context);
    hand_over(client);
    if (!client->fill_wanted)
        uv_idle_stop(flush);
}

void mqtt_client_wake(struct mqtt_client *client)
{
    if (!client->connected)
        return;
    client->fill_wanted = true;
    uv_idle_start(&client->flush, on_flush);
}

size_t mqtt_client_unsettled(const struct mqtt_client *client)
{
    return (size_t)(client->queued - client->reaped);
}

bool mqtt_client_has_room(const struct mqtt_client *client)
{
    return client->connected && mqtt_client_unsettled(client) < client->window &&
           client->unsettled_size < WINDOW_SIZE;
}

bool mqtt_client_has_spare_room(const struct mqtt_client *client)
{
    size_t count = mqtt_client_unsettled(client);
    return client->connected && count < client->window - client->window / 4 &&
           count < SPARE_WINDOW && client->unsettled_size < SPARE_WINDOW_SIZE;
}

int64_t mqtt_client_waited_ms(const struct mqtt_client *client)
{
    if (client->reaped == client->queued)
        return 0;
    return clock_monotonic_ms() - client->session->slots[client->reaped % MQTT_WINDOW].queued_ms;
}

static const uint8_t *store(struct builder *storage, struct bytes bytes)
{
    const uint8_t *copy = storage->data + storage->size;
    builder_add(storage, bytes);
    return copy;
}

void mqtt_client_publish(struct mqtt_client *client, const struct mqtt_message *message,
                         struct mqtt_tag tag)
{
    if (!client->connected)
        return;
    if (mqtt_client_unsettled(client) == MQTT_WINDOW) {
        log_error("%s: internal error: a message was published without room", client->target.name);
        abort();
    }
    struct session_slot *slot = &client->session->slots[client->queued++ % MQTT_WINDOW];
    struct bytes topic = {(const uint8_t *)message->topic, strlen(message->topic) + 1};
    size_t size = topic.size + message->payload.size + message->correlation.size;
    if (size > slot->capacity) {
        slot->storage = alloc_resize(slot->storage, size + 1);
        slot->capacity = size;
    }
    struct builder storage = {.data = slot->storage, .capacity = size};
    slot->message = *message;
    slot->message.topic = (const char *)store(&storage, topic);
    slot->message.payload.data = store(&storage, message->payload);
    if (message->correlation.data)
        slot->message.correlation.data = store(&storage, message->correlation);
    slot->tag = tag;
    slot->queued_ms = clock_monotonic_ms();
    client->unsettled_size += message->payload.size;
    uv_idle_start(&client->flush, on_flush);
}

/* --- News from the session --- */

static void begin_connection(struct mqtt_client *client, size_t window)
{
    client->connected = true;
    client->will_current = false;
    client->window = window;
    client->connected_ms = clock_monotonic_ms();
    client->stats.connects++;
    memset(client->logged_reasons, 0, client->target.config.url_count * DIAL_REASON_SIZE);
    log_info("%s: connected to %s%s", client->target.name, client->stats.url,
             client->target.filter_qos ? "" : ", with subscriptions at QoS 0");
    client->target.filter_qos = 1;
    mqtt_client_wake(client);
    if (client->hooks->connected)
        client->hooks->connected(client->context);
}

static void reap(struct mqtt_client *client)
{
    struct session_slot *slot = &client->session->slots[client->reaped++ % MQTT_WINDOW];
    client->unsettled_size -= slot->message.payload.size;
    if (slot->refusal) {
        client->stats.refused++;
        log_limited(&client->refusal_limit, LOG_LEVEL_WARNING,
                    "%s: a message on %.200s was refused: %s", client->target.name,
                    slot->message.topic, mqtt_session_explain(slot->refusal));
    } else {
        client->stats.published++;
    }
    if (slot->capacity > SLOT_KEEP_SIZE) {
        free(slot->storage);
        slot->storage = NULL;
        slot->capacity = 0;
    }
    mqtt_client_wake(client);
    if (client->hooks->settled)
        client->hooks->settled(client->context, slot->tag, slot->refusal != 0);
}

static void deliver(struct mqtt_client *client, struct session_news *news)
{
    client->stats.received_dropped += news->arrivals_dropped;
    if (news->arrivals_dropped)
        log_limited(&client->flood_limit, LOG_LEVEL_WARNING,
                    "%s: messages arrive faster than they can be handled; some were dropped",
                    client->target.name);
    for (struct list *node; (node = list_take(&news->arrivals));) {
        struct session_arrival *arrival = CONTAINER_OF(node, struct session_arrival, node);
        client->stats.received++;
        if (client->connected && client->hooks->received)
            client->hooks->received(client->context, &arrival->message, arrival->arrived_ms);
        free(arrival);
    }
}

/* A hook may close or restart the client. The session then stays until its farewell is over. */
static void on_news(uv_async_t *async)
{
    struct mqtt_client *client = async->data;
    struct mqtt_session *session = client->session;
    if (!session)
        return;
    struct session_news news;
    mqtt_session_read_news(session, &news);
    if (news.was_ready && !client->connected && !client->leaving)
        begin_connection(client, news.window);
    while (!client->closing && client->reaped < news.settled)
        reap(client);
    deliver(client, &news);
    if (news.phase != SESSION_ENDED)
        return;
    if (news.will_spent)
        client->will_current = false;
    if (!news.logged_in || news.was_ready) {
        end_session(client, session->reason, client->leaving);
        return;
    }
    /* RabbitMQ keeps a client's QoS 1 subscriptions on one node. While that is down, the others
     * hang up on them, but take QoS 0. */
    client->target.filter_qos = !client->target.filter_qos;
    end_session(client, "it took the login, but hung up or fell silent at a subscription", true);
}

/* --- Life --- */

static void on_farewell_overdue(uv_timer_t *timer)
{
    end_session(timer->data, NULL, true);
}

static void leave(struct mqtt_client *client, enum mqtt_farewell farewell)
{
    hand_over(client);
    mqtt_session_leave(client->session, farewell);
    client->connected = false;
    client->leaving = true;
    uv_timer_start(&client->timer, on_farewell_overdue, LEAVE_MS, 0);
}

void mqtt_client_restart(struct mqtt_client *client, enum mqtt_farewell farewell)
{
    if (client->connected)
        leave(client, farewell);
}

void mqtt_client_close(struct mqtt_client *client, enum mqtt_farewell farewell,
                       void (*closed)(void *context))
{
    client->closing = true;
    client->closed = closed;
    if (client->connected)
        leave(client, farewell);
    else if (!client->leaving)
        end_session(client, NULL, false);
}

/* Paho would send MQTT through a proxy that is meant for HTTP. And a thread that was left hanging
 * may still be inside OpenSSL when the process exits. */
static void prepare_process(void)
{
    unsetenv("http_proxy");
    unsetenv("https_proxy");
    OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT, NULL);
}

struct mqtt_client *mqtt_client_new(uv_loop_t *loop, const struct mqtt_client_options *options)
{
    prepare_process();
    struct mqtt_client *client = alloc_zeroed(sizeof *client);
    struct mqtt_target target = {
        .name = options->name, .config = *options->config, .filter_qos = 1};
    if (options->client_id)
        target.config.client_id = options->client_id;
    mqtt_target_copy(&client->target, &target);
    client->hooks = options->hooks;
    client->context = options->context;
    client->backoff_ms = FIRST_BACKOFF_MS;
    client->logged_reasons = alloc_zeroed(target.config.url_count * DIAL_REASON_SIZE);
    client->stats.url = client->target.config.urls[0].text;

    uv_async_init(loop, &client->news, on_news);
    uv_idle_init(loop, &client->flush);
    uv_timer_init(loop, &client->timer);
    client->news.data = client->flush.data = client->timer.data = client;
    client->open_handles = 3;
    uv_timer_start(&client->timer, on_attempt_due, 0, 0);
    return client;
}

void mqtt_client_subscribe(struct mqtt_client *client, const char *filter)
{
    for (size_t i = 0; i < client->filter_count; i++) {
        if (strcmp(client->filters[i], filter) == 0)
            return;
    }
    client->filters = alloc_resize(client->filters, (client->filter_count + 1) * sizeof filter);
    client->filters[client->filter_count++] = alloc_text(filter);
    if (client->session)
        mqtt_session_subscribe(client->session, filter);
}

bool mqtt_client_connected(const struct mqtt_client *client)
{
    return client->connected;
}

const struct mqtt_client_stats *mqtt_client_stats(const struct mqtt_client *client)
{
    return &client->stats;
}
