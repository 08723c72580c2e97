#include "unit.h"

#ifdef HAVE_HTTP

#include "http_host.h"
#include "http_trends.h"

#include <math.h>

enum {
    LAST = HTTP_TREND_SAMPLES - 1
};

static const struct point_settings number_settings = {.shape.type = VALUE_NUMBER};
static const struct point_config number_config = {.settings = &number_settings};

static uint64_t period(uint64_t number)
{
    return number * HTTP_TREND_SAMPLE_MS;
}

static void change(struct http_trends *trends, struct point *point, double value, uint64_t now_ms)
{
    *point = (struct point){&number_config, {.number = value}, .quality = QUALITY_GOOD};
    http_trends_record(trends, point, now_ms);
}

TEST(a_trend_holds_its_value_and_shows_a_short_pulse)
{
    struct http_trends *trends = http_trends_new();
    struct point point;
    double samples[HTTP_TREND_SAMPLES];
    change(trends, &point, 5, period(0));
    change(trends, &point, 90, period(2) + 10);
    change(trends, &point, 6, period(2) + 20);
    assert_true(http_trends_read(trends, &point, period(4), samples));
    assert_true(isnan(samples[LAST - 5]));
    assert_memory_equal(&samples[LAST - 4], ((double[]){5, 5, 90, 6, 6}), 5 * sizeof(double));

    http_trends_read(trends, &point, period(1000000000), samples);
    for (size_t i = 0; i < HTTP_TREND_SAMPLES; i++)
        assert_true(samples[i] == 6);
    http_trends_free(trends);
}

TEST(a_trend_has_a_gap_while_the_value_is_not_good)
{
    struct http_trends *trends = http_trends_new();
    struct point point;
    double samples[HTTP_TREND_SAMPLES];
    change(trends, &point, 1, period(100));
    point.quality = QUALITY_STALE;
    http_trends_record(trends, &point, period(100) + 1);
    change(trends, &point, 2, period(102) + 1);
    http_trends_read(trends, &point, period(102) + 2, samples);
    assert_true(samples[LAST - 2] == 1 && isnan(samples[LAST - 1]) && samples[LAST] == 2);
    http_trends_free(trends);
}

static bool has_history(struct http_trends *trends, const struct point *point)
{
    double samples[HTTP_TREND_SAMPLES];
    http_trends_read(trends, point, period(1), samples);
    return !isnan(samples[LAST - 1]);
}

TEST(a_point_that_is_looked_at_takes_the_place_of_one_that_is_not)
{
    struct http_trends *trends = http_trends_new();
    struct point *points = alloc_zeroed((HTTP_TRENDS_KEPT + 1) * sizeof *points);
    for (size_t i = 0; i <= HTTP_TRENDS_KEPT; i++)
        change(trends, &points[i], 1, period(0));
    assert_true(has_history(trends, &points[0]));
    assert_false(has_history(trends, &points[HTTP_TRENDS_KEPT]));
    assert_true(has_history(trends, &points[0]));
    assert_true(has_history(trends, &points[2]));
    assert_false(has_history(trends, &points[1]));
    http_trends_free(trends);
    free(points);
}

TEST(only_hosts_that_a_stranger_cannot_own_are_allowed)
{
    static const char *const allowed[] = {
        "192.168.0.9:8080", "[::1]:80",
        "[fe80::1%25eth0]", "localhost",
        "gw1:8080",         "GW1.Local.",
        "a.b.internal:1",   "gw.home.arpa",
        "gw.example.com",   "GW.example.com.:8080",
    };
    static const char *const refused[] = {
        "example.com",
        "example.com.:80",
        "127.0.0.1.example.com",
        "1.2.3.4.5",
        "x.gw.example.com",
        "gw.example.com.b.test",
        "localhost.example.com",
        "a.notlocal",
        "a.local.example.com",
        "[example.com]",
        "[",
    };
    struct text_list listed = {(const char *[]){"gw.example.com:8080"}, 1};
    for (size_t i = 0; i < COUNT_OF(allowed); i++)
        assert_true(http_host_allowed(allowed[i], listed));
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        assert_false(http_host_allowed(refused[i], listed));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_trend_holds_its_value_and_shows_a_short_pulse),
        cmocka_unit_test(a_trend_has_a_gap_while_the_value_is_not_good),
        cmocka_unit_test(a_point_that_is_looked_at_takes_the_place_of_one_that_is_not),
        cmocka_unit_test(only_hosts_that_a_stranger_cannot_own_are_allowed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

#else

int main(void)
{
    return 77; /* meson's "skipped" */
}

#endif
