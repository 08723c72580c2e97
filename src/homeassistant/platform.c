/* Templates hold no text from users or devices: Home Assistant would run it. */
#include "platform.h"

#include "device_class.h"

#include <float.h>
#include <math.h>
#include <stdio.h>

/* Home Assistant's limits. */
#define MAX_STATE_CHARACTERS 255
#define MIN_STEP 0.001

/* It renders booleans as True and False, and null as None, which means unknown. */
#define PLAIN_VALUE "{{ value_json['value'] }}"

static void set_text(json_t *config, const char *key, const char *text)
{
    if (text && text[0])
        json_object_set_new(config, key, json_string(text));
}

static void describe_binary_sensor(json_t *config)
{
    set_text(config, "value_template", PLAIN_VALUE);
    set_text(config, "payload_on", "True");
    set_text(config, "payload_off", "False");
}

static void describe_switch(json_t *config)
{
    set_text(config, "value_template", PLAIN_VALUE);
    set_text(config, "state_on", "True");
    set_text(config, "state_off", "False");
    set_text(config, "payload_on", "true");
    set_text(config, "payload_off", "false");
}

/* Enough decimals to tell neighbouring values apart; -1 for any real number. */
static int precision_of(const struct point_settings *settings)
{
    if (settings->decimals >= 0)
        return settings->decimals;
    if (point_is_integer(settings))
        return 0;
    double step = point_step(settings);
    if (step <= 0)
        return -1;
    int needed = (int)fmax(0, ceil(-log10(step) - 1e-9));
    for (int exact = needed; exact <= needed + 2; exact++) {
        double units = step * pow(10, exact);
        if (fabs(units - round(units)) < 1e-9)
            return exact;
    }
    return needed;
}

static void describe_numeric_sensor(const struct point_settings *settings, json_t *config)
{
    set_text(config, "value_template", PLAIN_VALUE);
    set_text(config, "unit_of_measurement", settings->shape.unit);
    set_text(config, "state_class", device_class_statistics(settings));
    int precision = precision_of(settings);
    if (precision >= 0)
        json_object_set_new(config, "suggested_display_precision", json_integer(precision));
}

/* The nearest number that JSON_STYLE writes exactly and that is not above `limit`. */
static double at_most(double limit)
{
    char text[32];
    snprintf(text, sizeof text, "%.15g", limit);
    if (strtod(text, NULL) > limit)
        snprintf(text, sizeof text, "%.15g", limit - fabs(limit) * 1e-14);
    return strtod(text, NULL);
}

/* Home Assistant drops a state outside the limits and goes on showing the one before. The device
 * can hold such a value, so it is shown as unknown, unless only rounding took it past a limit. */
static json_t *number_template(double min, double max, double step)
{
    double below = step > 0 ? step / 2 : fabs(min) * FLT_EPSILON;
    double above = step > 0 ? step / 2 : fabs(max) * FLT_EPSILON;
    return json_sprintf("{%% set v = value_json['value'] %%}{{ [[v, %.15g] | max, %.15g] | min "
                        "if v is number and %.15g <= v <= %.15g else None }}",
                        min, max, min - below, max + above);
}

static void describe_number(const struct point_settings *settings, json_t *config)
{
    double step = fmax(point_step(settings), MIN_STEP);
    double min = -at_most(fmin(-settings->min, FLT_MAX));
    double max = at_most(fmin(settings->max, FLT_MAX));
    if (point_is_integer(settings) && !settings->scaled) {
        min = ceil(min);
        max = floor(max);
    }
    if (max <= min)
        max = min + step;
    json_object_set_new(config, "min", point_number_json(min));
    json_object_set_new(config, "max", point_number_json(max));
    json_object_set_new(config, "step", point_number_json(step));
    /* A slider would move a machine at a slip of the finger. */
    set_text(config, "mode", "box");
    set_text(config, "unit_of_measurement", settings->shape.unit);
    json_object_set_new(config, "value_template", number_template(min, max, point_step(settings)));
}

static void describe_text_sensor(json_t *config)
{
    json_object_set_new(
        config, "value_template",
        json_sprintf("{%% set v = value_json['value'] %%}{{ v[:%d] if v is string else None }}",
                     MAX_STATE_CHARACTERS));
}

/* The text platform has no unknown state, so a bad value makes it unavailable. The object form of
 * a write carries empty text, and text that looks like JSON. */
static void describe_text(const struct point_shape *shape, json_t *config)
{
    int max = shape->max > 0 ? (int)fmin(shape->max, MAX_STATE_CHARACTERS) : MAX_STATE_CHARACTERS;
    json_object_set_new(config, "max", json_integer(max));
    json_object_set_new(config, "value_template",
                        json_sprintf("{{ (value_json['value'] or '')[:%d] }}", max));
    set_text(config, "command_template", "{{ {'value': value} | tojson }}");
    if (shape->flags & POINT_SPORADIC)
        return;
    json_array_append_new(
        json_object_get(config, "availability"),
        json_pack("{s:O, s:s}", "topic", json_object_get(config, "state_topic"), "value_template",
                  "{{ 'offline' if value_json['value'] is none else 'online' }}"));
}

const char *platform_name(enum value_type type, bool control)
{
    if (!control)
        return type == VALUE_BOOL ? "binary_sensor" : "sensor";
    if (type == VALUE_BOOL)
        return "switch";
    return type == VALUE_NUMBER ? "number" : "text";
}

void platform_describe(const struct point *point, const char *command_topic, json_t *config)
{
    const struct point_settings *settings = point->config->settings;
    bool control = point_writable(point);
    set_text(config, "device_class", device_class_announced(settings, control));
    /* `qos` stays 0: at 1, Home Assistant sends a command again after a lost connection. */
    if (control)
        set_text(config, "command_topic", command_topic);

    switch (settings->shape.type) {
    case VALUE_BOOL:
        if (control)
            describe_switch(config);
        else
            describe_binary_sensor(config);
        break;
    case VALUE_NUMBER:
        if (control)
            describe_number(settings, config);
        else
            describe_numeric_sensor(settings, config);
        break;
    case VALUE_TEXT:
        if (control)
            describe_text(&settings->shape, config);
        else
            describe_text_sensor(config);
        break;
    }
}
