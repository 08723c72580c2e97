/* A connection against a scripted broker, on a clock of the test's own. */
#include "child/websocket.h"
#include "connection.h"
#include "filters.h"
#include "unit.h"
#include "will.h"

#include <stdio.h>
#include <string.h>

enum {
    MAX_PENDING = 4096,
    KEEPALIVE_MS = 30000,
};

struct rig {
    int64_t now_ms;
    struct inquest *inquest;
    struct connection *connection;
    struct buffer output;

    /* How the broker and its link behave. */
    int64_t round_trip_ms;
    int64_t message_ms; /* that it takes for each */
    int64_t bytes_a_ms; /* 0: no limit */
    size_t size_limit;  /* it hangs up above this, */
    const char *denied; /* on topics that start so, */
    int64_t life_ms;    /* and when a connection is so old */
    bool frozen;

    struct {
        int64_t serial;
        int64_t at_ms;
    } pending[MAX_PENDING];
    size_t first, end;
    int64_t busy_until_ms;
    int64_t connected_ms;
    bool hung_up;
    unsigned connections, probes, taken, set_aside;
};

static void reconnect(struct rig *rig)
{
    connection_free(rig->connection);
    buffer_clear(&rig->output);
    rig->first = rig->end = 0;
    rig->hung_up = false;
    rig->busy_until_ms = rig->connected_ms = rig->now_ms;
    rig->connections++;
    struct connection_setup setup = {
        .terms = {UINT16_MAX, 1 << 28, KEEPALIVE_MS, 1, true, true},
        .idle_filter = "b/ping",
        .began_ms = rig->now_ms,
        .inquest = rig->inquest,
        .output = &rig->output,
    };
    rig->connection = connection_new(&setup, rig->now_ms);
}

static struct rig *rig_new(int64_t round_trip_ms)
{
    struct rig *rig = alloc_zeroed(sizeof *rig);
    rig->now_ms = 1000000;
    rig->round_trip_ms = round_trip_ms;
    rig->inquest = inquest_new("test");
    reconnect(rig);
    return rig;
}

static void rig_free(struct rig *rig)
{
    connection_free(rig->connection);
    inquest_free(rig->inquest);
    buffer_free(&rig->output);
    free(rig);
}

static void take_request(struct rig *rig, struct record *record)
{
    int64_t serial = record_number(record, -1, INT64_MAX);
    struct message message = {.topic = "", .qos = 1};
    if (record->type == RECORD_PUBLISH)
        message = record_message(record);
    rig->probes += record->type == RECORD_UNSUBSCRIBE;
    size_t size = message_packet_size(&message);
    rig->hung_up |= (rig->size_limit && size > rig->size_limit) ||
                    (rig->denied && bytes_starts_with(bytes_of(message.topic), rig->denied));
    if (rig->busy_until_ms < rig->now_ms)
        rig->busy_until_ms = rig->now_ms;
    rig->busy_until_ms += (message.topic[0] ? rig->message_ms : 0) +
                          (rig->bytes_a_ms ? (int64_t)size / rig->bytes_a_ms : 0);
    if (message.qos && !rig->hung_up) {
        rig->pending[rig->end % MAX_PENDING].serial = serial;
        rig->pending[rig->end++ % MAX_PENDING].at_ms = rig->busy_until_ms + rig->round_trip_ms;
    }
}

/* One millisecond. A hang-up loses the answers that are on their way. */
static void tick(struct rig *rig)
{
    connection_advance(rig->connection, true, ++rig->now_ms);
    if (rig->frozen)
        return;
    struct bytes input = buffer_bytes(&rig->output);
    for (struct record record; record_next(&input, &record);)
        take_request(rig, &record);
    buffer_clear(&rig->output);
    if (rig->hung_up || (rig->life_ms && rig->now_ms - rig->connected_ms >= rig->life_ms)) {
        connection_hung_up(rig->connection, rig->now_ms);
        reconnect(rig);
    }
    for (; rig->first < rig->end && rig->pending[rig->first % MAX_PENDING].at_ms <= rig->now_ms;
         rig->first++)
        assert_true(connection_answered(
            rig->connection, rig->pending[rig->first % MAX_PENDING].serial, 0, rig->now_ms));
    for (const struct slot *slot; (slot = connection_settle(rig->connection));) {
        rig->taken += slot->kind == SLOT_PUBLISH && slot->reason == REASON_SUCCESS;
        rig->set_aside += slot->reason == REASON_SET_ASIDE;
    }
}

static void run(struct rig *rig, int64_t duration_ms)
{
    while (duration_ms-- > 0)
        tick(rig);
}

static bool has_room(const struct rig *rig)
{
    return connection_is_ready(rig->connection, rig->now_ms) &&
           connection_has_room(rig->connection);
}

static void publish(struct rig *rig, const char *topic, size_t size, int qos)
{
    static const uint8_t payload[300000];
    struct message message = {.topic = topic, .payload = {payload, size}, .qos = qos};
    connection_publish(rig->connection, &message, (struct message_tag){0}, rig->now_ms);
}

static int64_t age_ms(struct rig *rig, int qos)
{
    return rig->now_ms - connection_arrived(rig->connection, qos, rig->now_ms);
}

TEST(a_message_is_never_a_second_older_than_it_counts)
{
    uint64_t seed = 1;
    for (int round = 0; round < 200; round++) {
        struct rig *rig = rig_new(1 + (int64_t)(unit_random(&seed) % 700));
        run(rig, 2000 + (int64_t)(unit_random(&seed) % 2000));
        int64_t entered_ms = rig->now_ms;
        rig->frozen = true;
        run(rig, (int64_t)(unit_random(&seed) % 9000));
        /* It may come ahead of the answers that the link held, or behind those that were on their
         * way. */
        if (round % 2) {
            for (; rig->first < rig->end; rig->first++)
                connection_answered(rig->connection, rig->pending[rig->first % MAX_PENDING].serial,
                                    0, rig->now_ms);
        }
        assert_true(rig->now_ms - entered_ms - age_ms(rig, 0) < 1000);
        rig_free(rig);
    }
}

TEST(on_a_prompt_link_a_message_is_fresh_for_a_probe_a_second)
{
    struct rig *rig = rig_new(20);
    run(rig, 100);
    for (int i = 0; i < 9000; i++) {
        tick(rig);
        assert_int_equal(age_ms(rig, 0), 0);
    }
    assert_in_range(rig->probes, 10, 12);
    rig_free(rig);
}

TEST(an_idle_link_that_freezes_has_worked_for_less_than_a_second_more)
{
    for (int64_t idle_ms = 2000; idle_ms < 3000; idle_ms += 50) {
        struct rig *rig = rig_new(20);
        run(rig, idle_ms);
        int64_t frozen_ms = rig->now_ms;
        assert_in_range(connection_worked_ms(rig->connection, frozen_ms), frozen_ms - 20,
                        frozen_ms);
        rig->frozen = true;
        run(rig, 5000);
        assert_in_range(connection_worked_ms(rig->connection, rig->now_ms), frozen_ms - 20,
                        frozen_ms + 999);
        rig_free(rig);
    }
}

TEST(messages_that_may_queue_in_the_broker_age_until_there_is_a_pause)
{
    struct rig *rig = rig_new(100);
    run(rig, 500);
    /* One is in flight at a time, let go by our acknowledgement. MQTT 5 lets a broker hold messages
     * at QoS 0 back behind them too. */
    for (int i = 0; i < 100; i++) {
        run(rig, 90);
        assert_true(age_ms(rig, 1) > i * 90 - 1000);
        assert_true(age_ms(rig, 0) > i * 90 - 1000);
    }
    run(rig, 300);
    assert_int_equal(age_ms(rig, 1), 0);
    rig_free(rig);
}

/* Keeps the window full for a minute, and returns the longest wait of its second half. */
static int64_t saturate(struct rig *rig, int qos)
{
    int64_t longest_ms = 0;
    for (int i = 0; i < 60000; i++) {
        while (has_room(rig))
            publish(rig, "b/d/history/p", 60, qos);
        tick(rig);
        assert_false(connection_is_silent(rig->connection, rig->now_ms));
        if (i > 30000 && rig->busy_until_ms - rig->now_ms > longest_ms)
            longest_ms = rig->busy_until_ms - rig->now_ms;
    }
    return longest_ms;
}

TEST(the_window_follows_a_slow_broker_and_keeps_it_busy)
{
    for (int qos = 0; qos <= 1; qos++) {
        struct rig *rig = rig_new(2);
        rig->message_ms = 10;
        assert_true(saturate(rig, qos) < 1000);
        assert_true(rig->taken > 5700);
        rig_free(rig);
    }
}

TEST(the_window_fills_a_long_thin_link_and_no_more)
{
    struct rig *rig = rig_new(600);
    rig->bytes_a_ms = 8;
    assert_true(saturate(rig, 1) < 1500);
    assert_true(rig->taken > 4800); /* of 5,450 */
    rig_free(rig);
}

TEST(a_silent_broker_is_left_before_paho_would_say_goodbye)
{
    struct rig *rig = rig_new(10);
    run(rig, 1000);
    rig->frozen = true;
    publish(rig, "b/d/info", 224000, 1);
    run(rig, 28000); /* as long as it takes at 64 kbit/s */
    assert_false(connection_is_silent(rig->connection, rig->now_ms));
    run(rig, KEEPALIVE_MS * 3 / 2 - 28000);
    assert_true(connection_is_silent(rig->connection, rig->now_ms));
    rig_free(rig);
}

/* Of `size` messages, `odd_count` from `odd_from` on have another topic and size. */
struct topic_run {
    unsigned size;
    unsigned odd_from, odd_count;
    const char *odd_format;
    size_t odd_size;
};

/* Publishes the same list after each connect, as the present is, until one connection has settled
 * it. */
static void publish_until_settled(struct rig *rig, const struct topic_run *topics)
{
    unsigned connection = 0, next = 0;
    for (int64_t began_ms = rig->now_ms; next < topics->size || connection != rig->connections ||
                                         connection_unsettled(rig->connection);
         tick(rig)) {
        assert_true(rig->now_ms - began_ms < 15000);
        if (connection != rig->connections)
            next = rig->taken = rig->set_aside = 0;
        connection = rig->connections;
        for (char topic[40]; next < topics->size && has_room(rig); next++) {
            bool odd = next >= topics->odd_from && next < topics->odd_from + topics->odd_count;
            snprintf(topic, sizeof topic, odd ? topics->odd_format : "b/d/state/%u", next);
            publish(rig, topic, odd ? topics->odd_size - (next - topics->odd_from) : 50, 1);
        }
    }
}

TEST(what_a_broker_hangs_up_on_is_set_aside_and_nothing_else)
{
    static const struct {
        const char *denied;
        size_t size_limit;
        int64_t round_trip_ms;
        struct topic_run topics;
    } cases[] = {
        {"b/d/state/40", 0, 5, {300, 40, 1, "b/d/state/%u", 60}},
        {"ha/", 0, 5, {300, 40, 200, "ha/sensor/%u/config", 460}},
        {NULL, 128 << 10, 5, {300, 40, 50, "b/d%u/info", 224000}},
        /* A distant broker, and a whole window of others whose answers each hang-up loses. */
        {"b/d/denied", 0, 100, {2000, 1400, 1, "b/d/denied/%u", 50}},
        {"b/d/denied", 0, 100, {2000, 1600, 1, "b/d/denied/%u", 50}},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct rig *rig = rig_new(cases[i].round_trip_ms);
        const struct topic_run *topics = &cases[i].topics;
        rig->denied = cases[i].denied;
        rig->size_limit = cases[i].size_limit;
        publish_until_settled(rig, topics);
        assert_int_equal(rig->set_aside, topics->odd_count);
        assert_int_equal(rig->taken, topics->size - topics->odd_count);

        /* A later try costs one connection if nothing has changed, and ends the ban if it has. */
        assert_true(inquest_retry_at_ms(rig->inquest) <= rig->now_ms + 60000);
        assert_true(inquest_retry(rig->inquest, INT64_MAX));
        rig->denied = NULL;
        rig->size_limit = 0;
        reconnect(rig);
        publish_until_settled(rig, topics);
        assert_int_equal(rig->taken, topics->size);
        rig_free(rig);
    }
}

TEST(a_link_that_keeps_breaking_gets_nothing_set_aside)
{
    for (int64_t life_ms = 30; life_ms < 3000; life_ms = life_ms * 5 / 4) {
        struct rig *rig = rig_new(20);
        rig->life_ms = life_ms;
        unsigned connection = 0, next = 0;
        for (char topic[40]; rig->connections < 25; tick(rig)) {
            next = connection == rig->connections ? next : 0;
            connection = rig->connections;
            while (has_room(rig)) {
                snprintf(topic, sizeof topic, "b/d/state/%u", next++ % 1000);
                publish(rig, topic, 50, 1);
            }
        }
        assert_true(inquest_retry_at_ms(rig->inquest) == INT64_MAX);
        rig_free(rig);
    }
}

TEST(answers_that_nothing_awaits_are_refused)
{
    struct rig *rig = rig_new(5);
    run(rig, 20);
    publish(rig, "b/x", 1, 0);
    const int64_t serials[] = {-1, 0, 1, 2, WINDOW_SLOTS + 1, INT64_MAX};
    for (size_t i = 0; i < COUNT_OF(serials); i++)
        assert_false(connection_answered(rig->connection, serials[i], 0, rig->now_ms));
    rig_free(rig);
}

TEST(a_refused_filter_is_asked_for_ever_more_rarely_and_at_a_repeat)
{
    struct filters filters;
    filters_init(&filters);
    filters_add(&filters, "b/+/set", 0, true);
    int qos;
    int64_t now_ms = 1;
    static const int64_t pauses_s[] = {1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 600, 600};
    for (size_t i = 0; i < COUNT_OF(pauses_s); i++) {
        assert_string_equal(filters_take(&filters, &qos), "b/+/set");
        filters_answered(&filters, "b/+/set", REASON_QUOTA, now_ms);
        assert_int_equal(filters_retry(&filters, now_ms), now_ms + 1000 * pauses_s[i]);
        assert_null(filters_take(&filters, &qos));
        filters_retry(&filters, now_ms += 1000 * pauses_s[i]);
    }
    filters_answered(&filters, filters_take(&filters, &qos), REASON_QUOTA, now_ms);
    assert_false(filters.carries_writes);
    filters_add(&filters, "b/+/set", 0, true);
    filters_answered(&filters, filters_take(&filters, &qos), REASON_SUCCESS, now_ms);
    filters_add(&filters, "b/+/set", 0, true);
    assert_true(filters.carries_writes && !filters_waiting(&filters));
    assert_true(filters_retry(&filters, now_ms) == INT64_MAX);
    filters_free(&filters);
}

TEST(a_will_that_is_refused_against_the_terms_is_restored_only_once)
{
    struct will will = {0};
    will_set(&will, &(struct message){"b/status", BYTES("offline"), 1, true});
    const struct terms terms = {.max_qos = 1, .retain = true};
    will_refused(&will, REASON_NO_QOS);
    assert_int_equal(will_message(&will).qos, 0);
    assert_false(will_suits(&will, &terms));
    assert_int_equal(will_message(&will).qos, 1);
    will_refused(&will, REASON_NO_QOS);
    assert_true(will_suits(&will, &terms));
    will_free(&will);
}

static struct buffer request;

static bool keep_request(struct bytes whole)
{
    buffer_add(&request, whole);
    return false;
}

TEST(a_websocket_request_names_no_default_port)
{
    static const struct {
        struct broker_url url;
        const char *line;
    } cases[] = {
        {{.endpoint = {"broker", 80}, .path = "/"}, "\r\nHost: broker\r\n"},
        {{.endpoint = {"broker", 443}, .path = "/"}, "\r\nHost: broker:443\r\n"},
        {{.endpoint = {"::1", 443}, .path = "/", .tls = true}, "\r\nHost: [::1]\r\n"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        websocket_open(&(struct websocket){.write = keep_request}, &cases[i].url, &BUILDER(10));
        assert_non_null(strstr((const char *)request.data, cases[i].line));
        buffer_free(&request);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_message_is_never_a_second_older_than_it_counts),
        cmocka_unit_test(on_a_prompt_link_a_message_is_fresh_for_a_probe_a_second),
        cmocka_unit_test(an_idle_link_that_freezes_has_worked_for_less_than_a_second_more),
        cmocka_unit_test(messages_that_may_queue_in_the_broker_age_until_there_is_a_pause),
        cmocka_unit_test(the_window_follows_a_slow_broker_and_keeps_it_busy),
        cmocka_unit_test(the_window_fills_a_long_thin_link_and_no_more),
        cmocka_unit_test(a_silent_broker_is_left_before_paho_would_say_goodbye),
        cmocka_unit_test(what_a_broker_hangs_up_on_is_set_aside_and_nothing_else),
        cmocka_unit_test(a_link_that_keeps_breaking_gets_nothing_set_aside),
        cmocka_unit_test(answers_that_nothing_awaits_are_refused),
        cmocka_unit_test(a_refused_filter_is_asked_for_ever_more_rarely_and_at_a_repeat),
        cmocka_unit_test(a_will_that_is_refused_against_the_terms_is_restored_only_once),
        cmocka_unit_test(a_websocket_request_names_no_default_port),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
