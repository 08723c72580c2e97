#include "alloc.h"
#include "spool.h"
#include "unit.h"

#include <ftw.h>
#include <stdio.h>

enum {
    LIMIT = 256 << 10,
    ROW_SIZE = 200,
};

struct bench {
    char folder[40];
    uv_loop_t loop;
    struct spool *spool;
    int64_t committed_id;
};

static void on_commit(void *context, int64_t last_id, bool stored)
{
    assert_true(stored);
    ((struct bench *)context)->committed_id = last_id;
}

static void open_spool(struct bench *bench, int64_t max_size)
{
    bench->spool = spool_open(&bench->loop, bench->folder, max_size);
    assert_non_null(bench->spool);
    spool_on_commit(bench->spool, on_commit, bench);
    bench->committed_id = 0;
}

static void close_spool(struct bench *bench)
{
    spool_close(bench->spool);
    uv_run(&bench->loop, UV_RUN_DEFAULT);
}

/* On a busy machine the worker may outlive the close, and hold the folder a little longer. */
static void reopen(struct bench *bench, int64_t max_size)
{
    close_spool(bench);
    while (!(bench->spool = spool_open(&bench->loop, bench->folder, max_size)))
        uv_sleep(100);
    spool_on_commit(bench->spool, on_commit, bench);
    bench->committed_id = 0;
}

static void begin(struct bench *bench, int64_t max_size)
{
    *bench = (struct bench){.folder = "/tmp/field2mqtt-spool-XXXXXX"};
    assert_non_null(mkdtemp(bench->folder));
    uv_loop_init(&bench->loop);
    open_spool(bench, max_size);
}

static int remove_entry(const char *path, __attribute__((unused)) const struct stat *status,
                        __attribute__((unused)) int type, __attribute__((unused)) struct FTW *walk)
{
    remove(path);
    return 0;
}

static void end(struct bench *bench)
{
    close_spool(bench);
    assert_int_equal(uv_loop_close(&bench->loop), 0);
    nftw(bench->folder, remove_entry, 4, FTW_DEPTH);
}

/* Each row is named by its number. Returns the last one's id. */
static int64_t append(struct bench *bench, enum spool_stream stream, int first, int last)
{
    static const uint8_t body[ROW_SIZE];
    int64_t id = 0;
    for (int number = first; number <= last; number++) {
        char name[16];
        snprintf(name, sizeof name, "%d", number);
        struct spool_row row = {.name = name, .body = {body, sizeof body}};
        id = spool_append(bench->spool, stream, &row);
    }
    return id;
}

static void wait_commit(struct bench *bench)
{
    while (bench->committed_id < spool_last_id(bench->spool))
        uv_run(&bench->loop, UV_RUN_ONCE);
}

/* The next row's number; 0 at the end. */
static int next(struct bench *bench, enum spool_stream stream, int64_t *id)
{
    const struct spool_row *row;
    while (!(row = spool_peek(bench->spool, stream))) {
        if (spool_drained(bench->spool, stream))
            return 0;
        uv_run(&bench->loop, UV_RUN_ONCE);
    }
    assert_int_equal(row->body.size, ROW_SIZE);
    int number = (int)strtol(row->name, NULL, 10);
    if (id)
        *id = row->id;
    spool_advance(bench->spool, stream);
    return number;
}

/* Returns the id of the last. */
static int64_t expect(struct bench *bench, enum spool_stream stream, int first, int last)
{
    int64_t id = 0;
    for (int number = first; number <= last; number++)
        assert_int_equal(next(bench, stream, &id), number);
    return id;
}

TEST(rows_come_back_in_order_until_they_are_delivered)
{
    struct bench bench;
    begin(&bench, 64 << 20);
    append(&bench, SPOOL_HISTORY, 1, 3000);
    append(&bench, SPOOL_SPARKPLUG, 1, 2);
    spool_delivered(bench.spool, SPOOL_HISTORY, expect(&bench, SPOOL_HISTORY, 1, 1000));
    expect(&bench, SPOOL_HISTORY, 1001, 1400);
    spool_rewind(bench.spool, SPOOL_HISTORY);
    expect(&bench, SPOOL_HISTORY, 1001, 1100);
    append(&bench, SPOOL_HISTORY, 3001, 3001);

    reopen(&bench, 64 << 20);
    assert_int_equal(spool_stats(bench.spool).messages, 2003);
    expect(&bench, SPOOL_HISTORY, 1001, 3001);
    assert_int_equal(next(&bench, SPOOL_HISTORY, NULL), 0);
    expect(&bench, SPOOL_SPARKPLUG, 1, 2);
    end(&bench);
}

TEST(a_limit_holds_the_reader_back_from_rows_that_may_yet_be_removed)
{
    struct bench bench;
    begin(&bench, LIMIT);
    spool_limit(bench.spool, SPOOL_EVENTS, append(&bench, SPOOL_EVENTS, 1, 2));
    int64_t third = append(&bench, SPOOL_EVENTS, 3, 3);
    int64_t fourth = append(&bench, SPOOL_EVENTS, 4, 4);
    expect(&bench, SPOOL_EVENTS, 1, 2);
    assert_int_equal(next(&bench, SPOOL_EVENTS, NULL), 0);
    spool_remove(bench.spool, SPOOL_EVENTS, third);
    spool_limit(bench.spool, SPOOL_EVENTS, INT64_MAX);
    expect(&bench, SPOOL_EVENTS, 4, 4);

    spool_keep_refused(bench.spool, SPOOL_EVENTS, fourth);
    spool_delivered(bench.spool, SPOOL_EVENTS, fourth);
    expect(&bench, SPOOL_REFUSED, 4, 4);
    assert_int_equal(spool_stats(bench.spool).messages, 1);
    end(&bench);
}

TEST(at_the_limit_history_goes_oldest_first_and_events_last)
{
    struct bench bench;
    begin(&bench, LIMIT);
    append(&bench, SPOOL_EVENTS, 1, 100);
    append(&bench, SPOOL_SPARKPLUG, 1, 100);
    append(&bench, SPOOL_HISTORY, 1, 3000);
    append(&bench, SPOOL_SPARKPLUG, 101, 110);
    wait_commit(&bench);
    struct spool_stats stats = spool_stats(bench.spool);
    assert_in_range(stats.bytes, LIMIT * 3 / 4, LIMIT);
    assert_int_equal(stats.messages + stats.dropped, 3210);
    assert_int_equal(stats.dropped_events, 0);
    expect(&bench, SPOOL_HISTORY, 3001 - (int)(stats.messages - 110), 3000);
    expect(&bench, SPOOL_SPARKPLUG, 101, 110);

    for (int first = 101; first < 3000; first += 50) {
        append(&bench, SPOOL_EVENTS, first, first + 49);
        wait_commit(&bench);
        assert_true(spool_stats(bench.spool).bytes <= LIMIT);
    }
    stats = spool_stats(bench.spool);
    assert_int_equal(stats.messages + stats.dropped_events, 3000);
    expect(&bench, SPOOL_EVENTS, (int)stats.dropped_events + 1, 3000);
    end(&bench);
}

TEST(the_file_shrinks_to_a_lower_limit_and_when_it_is_empty)
{
    struct bench bench;
    begin(&bench, 64 << 20);
    int64_t last = append(&bench, SPOOL_HISTORY, 1, 40000);
    wait_commit(&bench);
    assert_true(spool_stats(bench.spool).bytes > 8 << 20);
    reopen(&bench, 4 << 20);
    assert_in_range(spool_stats(bench.spool).bytes, 3 << 20, 4 << 20);
    spool_delivered(bench.spool, SPOOL_HISTORY, last);
    while (spool_stats(bench.spool).messages)
        uv_run(&bench.loop, UV_RUN_ONCE);
    assert_true(spool_stats(bench.spool).bytes < 2 << 20);
    end(&bench);
}

static void count_record(void *count, __attribute__((unused)) const char *name)
{
    ++*(int *)count;
}

TEST(records_and_event_ids_outlive_a_restart)
{
    struct bench bench;
    begin(&bench, LIMIT);
    assert_null(spool_open(&bench.loop, bench.folder, LIMIT));
    assert_int_equal(spool_counter(bench.spool, "seq", -1), -1);
    spool_set_counter(bench.spool, "seq", 0);
    spool_set_record(bench.spool, "b", BYTES("\0\1"));
    spool_set_record(bench.spool, "a", BYTES("gone"));
    /* Far more ids than the clock's floor gains meanwhile. */
    int64_t id = 0;
    for (int i = 0; i < 5000000; i++)
        id = spool_next_event_id(bench.spool);

    reopen(&bench, LIMIT);
    assert_in_range(spool_next_event_id(bench.spool), id + 1, INT64_C(1) << 53);
    spool_set_record(bench.spool, "a", BYTES(""));
    reopen(&bench, LIMIT);
    assert_int_equal(spool_counter(bench.spool, "seq", -1), 0);
    assert_bytes(spool_record(bench.spool, "b"), BYTES("\0\1"));
    int count = 0;
    spool_each_record(bench.spool, count_record, &count);
    assert_int_equal(count, 3);
    end(&bench);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rows_come_back_in_order_until_they_are_delivered),
        cmocka_unit_test(a_limit_holds_the_reader_back_from_rows_that_may_yet_be_removed),
        cmocka_unit_test(at_the_limit_history_goes_oldest_first_and_events_last),
        cmocka_unit_test(the_file_shrinks_to_a_lower_limit_and_when_it_is_empty),
        cmocka_unit_test(records_and_event_ids_outlive_a_restart),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
