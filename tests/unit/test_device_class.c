#include "device_class.h"
#include "unit.h"

static struct point_settings settings_of(enum value_type type, unsigned flags,
                                         const char *device_class, const char *unit)
{
    return (struct point_settings){
        .shape = {.type = type, .flags = flags, .device_class = device_class, .unit = unit},
        .permitted = true,
    };
}

TEST(pairs_that_home_assistant_takes)
{
    const struct point_settings good[] = {
        settings_of(VALUE_NUMBER, 0, NULL, "parts"),
        settings_of(VALUE_NUMBER, 0, "temperature", "°C"),
        settings_of(VALUE_NUMBER, 0, "temperature", NULL),
        settings_of(VALUE_NUMBER, POINT_WRITABLE, "pressure", "psi"),
        settings_of(VALUE_NUMBER, 0, "volume", "fl. oz."),
        settings_of(VALUE_NUMBER, 0, "voltage", "\u00b5V"),
        settings_of(VALUE_NUMBER, 0, "voltage", "\u03bcV"),
        settings_of(VALUE_NUMBER, 0, "monetary", "JPY"),
        settings_of(VALUE_NUMBER, 0, "ph", NULL),
        settings_of(VALUE_BOOL, 0, "door", NULL),
        settings_of(VALUE_BOOL, 0, "power", NULL),
        settings_of(VALUE_BOOL, POINT_WRITABLE, "outlet", NULL),
        settings_of(VALUE_BOOL, POINT_WRITABLE | POINT_SWITCHED, "door", NULL),
        settings_of(VALUE_BOOL, POINT_WRITABLE | POINT_SWITCHED, "outlet", NULL),
        settings_of(VALUE_TEXT, 0, "timestamp", NULL),
    };
    for (size_t i = 0; i < COUNT_OF(good); i++) {
        struct builder problem = BUILDER(1024);
        assert_true(device_class_check(&good[i], &problem));
        assert_int_equal(problem.size, 0);
    }
}

TEST(a_rejection_says_what_is_allowed)
{
    const struct {
        struct point_settings settings;
        const char *says;
    } bad[] = {
        {settings_of(VALUE_NUMBER, 0, "temperature", "C"), "allowed: °C, °F, K"},
        {settings_of(VALUE_NUMBER, 0, "volume_flow_rate", "l/min"), "L/min"},
        {settings_of(VALUE_NUMBER, 0, "pressure", "MPa"), "kPa"},
        {settings_of(VALUE_NUMBER, 0, "current", "mA, A"), "allowed: μA, mA, A"},
        {settings_of(VALUE_NUMBER, 0, "ph", "pH"), "allowed: no unit"},
        {settings_of(VALUE_NUMBER, 0, "temprature", "K"), "did you mean \"temperature\""},
        {settings_of(VALUE_NUMBER, 0, "door", NULL), "wind_speed"},
        {settings_of(VALUE_BOOL, 0, "temperature", NULL), "window"},
        {settings_of(VALUE_BOOL, 0, "outlet", NULL), "a boolean point"},
        {settings_of(VALUE_BOOL, POINT_WRITABLE, "door", NULL), "allowed: outlet, switch"},
        {settings_of(VALUE_TEXT, 0, "voltage", NULL), "timestamp"},
        {settings_of(VALUE_TEXT, POINT_WRITABLE, "date", NULL), "takes none"},
    };
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        struct builder problem = BUILDER(1024);
        assert_false(device_class_check(&bad[i].settings, &problem));
        assert_false(problem.overflowed);
        assert_non_null(strstr(builder_text(&problem), bad[i].says));
    }
}

TEST(a_point_that_may_not_be_written_is_a_sensor)
{
    struct point_settings settings = settings_of(VALUE_BOOL, POINT_WRITABLE, "door", NULL);
    settings.permitted = false;
    assert_true(device_class_check(&settings, &BUILDER(1024)));
}

TEST(a_class_is_announced_only_where_it_fits)
{
    struct point_settings door = settings_of(VALUE_BOOL, POINT_SWITCHED, "door", NULL);
    assert_string_equal(device_class_announced(&door, false), "door");
    assert_null(device_class_announced(&door, true));
    struct point_settings shifts = settings_of(VALUE_NUMBER, 0, "duration", "shifts");
    assert_null(device_class_announced(&shifts, false));
}

TEST(the_state_class_suits_the_device_class)
{
    const struct {
        struct point_settings settings;
        const char *state_class;
    } cases[] = {
        {settings_of(VALUE_NUMBER, 0, NULL, NULL), "measurement"},
        {settings_of(VALUE_NUMBER, POINT_COUNTER, NULL, NULL), "total_increasing"},
        {settings_of(VALUE_NUMBER, POINT_COUNTER, "energy", "kWh"), "total_increasing"},
        {settings_of(VALUE_NUMBER, 0, "energy", "kWh"), "total"},
        {settings_of(VALUE_NUMBER, POINT_COUNTER, "power", "W"), "measurement"},
        {settings_of(VALUE_NUMBER, POINT_COUNTER, "monetary", "EUR"), "total"},
        {settings_of(VALUE_NUMBER, 0, "wind_direction", "°"), "measurement_angle"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_string_equal(device_class_statistics(&cases[i].settings), cases[i].state_class);

    struct point_settings countdown = settings_of(VALUE_NUMBER, POINT_COUNTER, NULL, NULL);
    countdown.shape.scale = (struct scale){{0, 100}, {100, 0}};
    assert_string_equal(device_class_statistics(&countdown), "measurement");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(pairs_that_home_assistant_takes),
        cmocka_unit_test(a_rejection_says_what_is_allowed),
        cmocka_unit_test(a_point_that_may_not_be_written_is_a_sensor),
        cmocka_unit_test(a_class_is_announced_only_where_it_fits),
        cmocka_unit_test(the_state_class_suits_the_device_class),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
