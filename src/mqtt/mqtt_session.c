/* What the loop and a session's threads share, under one lock. */
#include "mqtt_session.h"

#include "clock.h"

#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum {
    MAX_ARRIVALS_SIZE = 8 << 20,
    LONG_SILENCE_MS = 1000,
    THAW_MS = 1000,
    TELL_MS = 2,
};

static const char *copy_text(struct arena *arena, const char *text)
{
    return text ? arena_text(arena, text) : NULL;
}

void mqtt_target_copy(struct mqtt_target *copy, const struct mqtt_target *target)
{
    *copy = *target;
    copy->arena = (struct arena){0};
    struct arena *arena = &copy->arena;
    struct mqtt_config *config = &copy->config;
    const char **texts[] = {
        &copy->name,        &copy->will.topic,  &config->base_topic,
        &config->client_id, &config->username,  &config->password,
        &config->ca_file,   &config->cert_file, &config->key_file,
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        *texts[i] = copy_text(arena, *texts[i]);
    copy->will.payload.data = (const uint8_t *)arena_bytes(arena, target->will.payload);
    config->urls = arena_alloc(arena, config->url_count * sizeof *config->urls);
    for (size_t i = 0; i < config->url_count; i++) {
        config->urls[i] = target->config.urls[i];
        config->urls[i].text = arena_text(arena, config->urls[i].text);
    }
}

struct mqtt_session *mqtt_session_new(const struct mqtt_target *target, size_t url_index,
                                      uv_async_t *wake)
{
    struct mqtt_session *session = alloc_zeroed(sizeof *session);
    mqtt_target_copy(&session->target, target);
    session->url = &session->target.config.urls[url_index];
    pthread_mutex_init(&session->lock, NULL);
    pthread_cond_init(&session->work, NULL);
    session->keepalive_s = (int)((target->config.keepalive_ms + 999) / 1000);
    session->references = 2;
    session->wake = wake;
    session->socket = -1;
    session->window = MQTT_WINDOW - 1; /* the last slot is for a farewell */
    list_init(&session->arrivals);
    return session;
}

void mqtt_session_unreference(struct mqtt_session *session)
{
    pthread_mutex_lock(&session->lock);
    bool last = --session->references == 0;
    pthread_mutex_unlock(&session->lock);
    if (!last)
        return;
    for (size_t i = 0; i < MQTT_WINDOW; i++)
        free(session->slots[i].storage);
    for (size_t i = 0; i < session->filter_count; i++)
        free(session->filters[i]);
    free(session->filters);
    for (struct list *node; (node = list_take(&session->arrivals));)
        free(CONTAINER_OF(node, struct session_arrival, node));
    if (session->socket >= 0)
        close(session->socket);
    arena_free(&session->target.arena);
    pthread_cond_destroy(&session->work);
    pthread_mutex_destroy(&session->lock);
    free(session);
}

/* --- The loop's side --- */

void mqtt_session_start(struct mqtt_session *session)
{
    /* Paho's threads inherit the mask, and one sleeps 100 ms when a signal interrupts it. */
    sigset_t blocked, before;
    sigemptyset(&blocked);
    static const int signals[] = {SIGHUP, SIGINT, SIGTERM, SIGPIPE};
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        sigaddset(&blocked, signals[i]);
    pthread_sigmask(SIG_BLOCK, &blocked, &before);
    pthread_t thread;
    int error = pthread_create(&thread, NULL, mqtt_session_run, session);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (error == 0) {
        pthread_detach(thread);
        return;
    }
    session->references--;
    mqtt_session_end(session, "cannot start a thread");
}

void mqtt_session_subscribe(struct mqtt_session *session, const char *filter)
{
    pthread_mutex_lock(&session->lock);
    session->filters = alloc_resize(session->filters, (session->filter_count + 1) * sizeof filter);
    session->filters[session->filter_count++] = alloc_text(filter);
    pthread_mutex_unlock(&session->lock);
    pthread_cond_signal(&session->work);
}

void mqtt_session_hand_over(struct mqtt_session *session, uint64_t count)
{
    pthread_mutex_lock(&session->lock);
    session->handed = count;
    pthread_mutex_unlock(&session->lock);
    pthread_cond_signal(&session->work);
}

void mqtt_session_leave(struct mqtt_session *session, enum mqtt_farewell farewell)
{
    pthread_mutex_lock(&session->lock);
    session->leaving = true;
    session->farewell = farewell;
    pthread_mutex_unlock(&session->lock);
    pthread_cond_signal(&session->work);
}

void mqtt_session_release(struct mqtt_session *session)
{
    pthread_mutex_lock(&session->lock);
    session->wake = NULL;
    if (session->phase != SESSION_ENDED && session->socket >= 0) {
        /* What is still unsent must not arrive after the next connection's news. */
        struct linger discard = {.l_onoff = 1};
        setsockopt(session->socket, SOL_SOCKET, SO_LINGER, &discard, sizeof discard);
        shutdown(session->socket, SHUT_RDWR);
    }
    session->phase = SESSION_ENDED;
    pthread_cond_signal(&session->work);
    pthread_mutex_unlock(&session->lock);
    mqtt_session_unreference(session);
}

static int64_t silence_ms(const struct mqtt_session *session, int64_t now_ms)
{
    if (session->settled == session->handed)
        return 0;
    int64_t queued_ms = session->slots[session->settled % MQTT_WINDOW].queued_ms;
    return now_ms - (queued_ms > session->settled_ms ? queued_ms : session->settled_ms);
}

int64_t mqtt_session_silence_ms(struct mqtt_session *session)
{
    pthread_mutex_lock(&session->lock);
    int64_t silent_ms = silence_ms(session, clock_monotonic_ms());
    pthread_mutex_unlock(&session->lock);
    return silent_ms;
}

void mqtt_session_read_news(struct mqtt_session *session, struct session_news *news)
{
    pthread_mutex_lock(&session->lock);
    *news = (struct session_news){
        .phase = session->phase,
        .logged_in = session->logged_in,
        .was_ready = session->was_ready,
        .will_spent = session->will_spent,
        .window = session->window,
        .settled = session->settled,
        .arrivals_dropped = session->arrivals_dropped,
    };
    list_init(&news->arrivals);
    session->arrivals_dropped = 0;
    if (session->was_ready) {
        for (struct list *node; (node = list_take(&session->arrivals));)
            list_append(&news->arrivals, node);
        session->arrivals_size = 0;
    }
    pthread_mutex_unlock(&session->lock);
}

/* --- The threads' side --- */

static void tell_loop(struct mqtt_session *session)
{
    if (session->wake)
        uv_async_send(session->wake);
}

void mqtt_session_end(struct mqtt_session *session, const char *reason)
{
    pthread_mutex_lock(&session->lock);
    if (session->phase != SESSION_ENDED) {
        session->phase = SESSION_ENDED;
        snprintf(session->reason, sizeof session->reason, "%s", reason);
        tell_loop(session);
        pthread_cond_signal(&session->work);
    }
    pthread_mutex_unlock(&session->lock);
}

void mqtt_session_ready(struct mqtt_session *session)
{
    pthread_mutex_lock(&session->lock);
    if (session->phase == SESSION_CONNECTING) {
        session->phase = SESSION_READY;
        session->was_ready = true;
        session->heard_ms = clock_monotonic_ms();
        tell_loop(session);
    }
    pthread_mutex_unlock(&session->lock);
}

/* Notes a packet from the broker, and returns how early it may have been sent. What a thawing link
 * delivers, in whatever order, may be as old as the last packet before it froze. */
static int64_t hear(struct mqtt_session *session, int64_t now_ms)
{
    if (silence_ms(session, now_ms) >= LONG_SILENCE_MS) {
        if (now_ms >= session->thaw_end_ms)
            session->frozen_ms = session->heard_ms;
        session->thaw_end_ms = now_ms + THAW_MS;
    }
    session->heard_ms = now_ms;
    return now_ms < session->thaw_end_ms ? session->frozen_ms : now_ms;
}

/* An answer can come before its batch is written, and out of turn; so either side settles. */
static void settle(struct mqtt_session *session)
{
    uint64_t before = session->settled;
    for (; session->settled < session->written; session->settled++) {
        struct session_slot *slot = &session->slots[session->settled % MQTT_WINDOW];
        if (!slot->packet_id)
            continue;
        uint8_t *answer = &session->answers[slot->packet_id];
        if (!*answer)
            break;
        slot->refusal = *answer == 1 ? 0 : *answer;
        *answer = 0;
        /* All that the link held back came before the answer to a message from after the thaw. */
        if (slot->queued_ms > session->thaw_end_ms - THAW_MS)
            session->thaw_end_ms = 0;
    }
    if (session->settled == before)
        return;
    session->settled_ms = clock_monotonic_ms();
    /* In a stream of answers the loop is woken for many at once; the last one always wakes it. */
    if (session->settled == session->written || session->settled_ms - session->told_ms >= TELL_MS ||
        session->settled - session->told >= session->window / 4) {
        session->told = session->settled;
        session->told_ms = session->settled_ms;
        tell_loop(session);
    }
    if (session->leaving)
        pthread_cond_signal(&session->work);
}

void mqtt_session_answered(struct mqtt_session *session, int packet_id, uint8_t answer)
{
    pthread_mutex_lock(&session->lock);
    hear(session, clock_monotonic_ms());
    session->answers[(uint16_t)packet_id] = answer;
    settle(session);
    pthread_mutex_unlock(&session->lock);
}

void mqtt_session_written(struct mqtt_session *session, uint64_t count)
{
    pthread_mutex_lock(&session->lock);
    session->written = count;
    settle(session);
    pthread_mutex_unlock(&session->lock);
}

/* Each copy is NUL-terminated, since the memory starts zeroed. */
static const uint8_t *place(uint8_t **next, struct bytes bytes)
{
    if (!bytes.data)
        return NULL;
    const uint8_t *copy = memcpy(*next, bytes.data, bytes.size);
    *next += bytes.size + 1;
    return copy;
}

static void keep_arrival(struct mqtt_session *session, const struct mqtt_message *message,
                         struct bytes response_topic)
{
    struct bytes topic = bytes_of(message->topic);
    struct bytes payload = bytes_slice(message->payload, 0, MQTT_MAX_RECEIVED);
    size_t size = sizeof(struct session_arrival) + topic.size + payload.size + response_topic.size +
                  message->correlation.size + 4;
    if (session->arrivals_size + size > MAX_ARRIVALS_SIZE) {
        session->arrivals_dropped++;
        return;
    }
    struct session_arrival *arrival = alloc_zeroed(size);
    uint8_t *next = (uint8_t *)(arrival + 1);
    arrival->message = *message;
    arrival->message.topic = (const char *)place(&next, topic);
    arrival->message.payload.size = payload.size;
    arrival->message.payload.data = place(&next, payload.size ? payload : BYTES(""));
    arrival->message.response_topic = (const char *)place(&next, response_topic);
    arrival->message.correlation.data = place(&next, message->correlation);
    arrival->arrived_ms = hear(session, session->last_arrival_ms);
    list_append(&session->arrivals, &arrival->node);
    session->arrivals_size += size;
}

bool mqtt_session_arrived(struct mqtt_session *session,
                          void (*view)(const void *source, struct mqtt_message *message,
                                       struct bytes *response_topic),
                          const void *source)
{
    pthread_mutex_lock(&session->lock);
    bool open = session->phase != SESSION_ENDED && !session->leaving;
    if (open) {
        struct mqtt_message message = {0};
        struct bytes response_topic = {0};
        view(source, &message, &response_topic);
        session->last_arrival_ms = clock_monotonic_ms();
        keep_arrival(session, &message, response_topic);
        tell_loop(session);
    }
    pthread_mutex_unlock(&session->lock);
    return open;
}
