#include "report.h"

#include "clock.h"
#include "command.h"
#include "text.h"

#include <math.h>
#include <string.h>

enum {
    MISSED_POLLS_TO_STALE = 3
};

static const struct point_shape *shape_of(const struct point *point)
{
    return &point->config->settings->shape;
}

static bool owns_text(const struct point *point)
{
    return point->quality == QUALITY_BAD ||
           (point->quality != QUALITY_UNREAD && shape_of(point)->type == VALUE_TEXT);
}

static void drop_text(struct point *point)
{
    if (owns_text(point))
        free((char *)point->value.text);
}

struct point *report_new_points(const struct device_config *config)
{
    struct point *points = alloc_zeroed(config->point_count * sizeof *points);
    for (size_t i = 0; i < config->point_count; i++) {
        points[i].config = &config->points[i];
        points[i].input = shape_of(&points[i])->flags & POINT_SWITCHED;
    }
    return points;
}

void report_free_points(struct device *dev)
{
    for (size_t i = 0; i < dev->config->point_count; i++)
        drop_text(&dev->view.points[i]);
    free(dev->view.points);
}

struct point *report_find(const struct device *dev, unsigned kind, unsigned index)
{
    const uint16_t *slots = dev->config->slots[kind];
    /* There is a spare slot at `count`, which is the only one of a single point. */
    if (!slots || index > dev->config->driver->points[kind].count || !slots[index])
        return NULL;
    return &dev->view.points[slots[index] - 1];
}

struct point *report_find_named(const struct device *dev, const char *name)
{
    for (size_t i = 0; i < dev->config->point_count; i++) {
        if (strcmp(dev->config->points[i].name, name) == 0)
            return &dev->view.points[i];
    }
    return NULL;
}

static bool read_alike(const struct point_settings *a, const struct point_settings *b)
{
    const struct scale *x = &a->shape.scale;
    const struct scale *y = &b->shape.scale;
    return a->shape.type == b->shape.type && a->shape.flags == b->shape.flags &&
           a->shape.min == b->shape.min && a->shape.max == b->shape.max && a->invert == b->invert &&
           a->decimals == b->decimals && x->raw[0] == y->raw[0] && x->raw[1] == y->raw[1] &&
           x->to[0] == y->to[0] && x->to[1] == y->to[1];
}

void report_carry_over(struct device *dev, const struct device_config *config, struct point *points)
{
    for (size_t i = 0; i < config->point_count; i++) {
        const struct point_config *now = &config->points[i];
        struct point *old = report_find(dev, now->id.kind, now->id.index);
        if (!old || !read_alike(old->config->settings, now->settings))
            continue;
        points[i] = *old;
        points[i].config = now;
        old->quality = QUALITY_UNREAD; /* its text has moved */
    }
}

static void tell(struct device *dev, struct point *point)
{
    point->resend = false;
    TELL_OUTPUTS(dev->gateway, point_changed, &dev->view, point);
}

static bool is_same(const struct point *point, union value value, enum quality quality)
{
    if (point->quality != quality)
        return false;
    if (owns_text(point))
        return strcmp(point->value.text, value.text) == 0;
    if (shape_of(point)->type == VALUE_BOOL)
        return point->value.flag == value.flag;
    /* A change of exactly the deadband counts, though 0.3 - 0.2 falls short of 0.1 in binary. */
    double change = fabs(value.number - point->value.number);
    return change == 0 || change < point->config->settings->deadband * (1 - 1e-9);
}

static void update(struct device *dev, struct point *point, union value value, enum quality quality)
{
    point->missed = 0;
    if (!point->resend && is_same(point, value, quality))
        return;
    drop_text(point);
    point->quality = quality;
    point->value =
        owns_text(point) ? (union value){.text = text_repair(bytes_of(value.text))} : value;
    point->ts_ms = dev->frame_ts_ms;
    tell(dev, point);
}

static void report_bad(struct device *dev, struct point *point, const char *reason)
{
    command_note_reading(dev, point, NULL);
    update(dev, point, (union value){.text = reason}, QUALITY_BAD);
}

static void report(struct device *dev, unsigned kind, unsigned index, enum value_type type,
                   union value raw)
{
    struct point *point = report_find(dev, kind, index);
    /* A value taken from an event of an offline device would have nothing to make it stale. */
    if (!point || (dev->source && dev->known_offline))
        return;
    if (shape_of(point)->type != type)
        abort(); /* the driver contradicts its own table */
    union value value = point_publish_form(point->config->settings, raw);
    if (type == VALUE_NUMBER && !isfinite(value.number)) {
        report_bad(dev, point, isnan(value.number) ? "not a number" : "infinite");
        return;
    }
    command_note_reading(dev, point, &raw);
    update(dev, point, value, QUALITY_GOOD);
}

void dev_report_bool(struct device *dev, unsigned kind, unsigned index, bool raw)
{
    report(dev, kind, index, VALUE_BOOL, (union value){.flag = raw});
}

void dev_report_number(struct device *dev, unsigned kind, unsigned index, double raw)
{
    report(dev, kind, index, VALUE_NUMBER, (union value){.number = raw});
}

void dev_report_text(struct device *dev, unsigned kind, unsigned index, struct bytes raw)
{
    if (!report_find(dev, kind, index))
        return;
    char *text = text_repair(raw);
    report(dev, kind, index, VALUE_TEXT, (union value){.text = text});
    free(text);
}

void dev_report_bad(struct device *dev, unsigned kind, unsigned index, const char *reason)
{
    struct point *point = report_find(dev, kind, index);
    if (point)
        report_bad(dev, point, reason);
}

bool dev_changed(struct device *dev, uint8_t *last, struct bytes now)
{
    if (memcmp(last, now.data, now.size) == 0)
        return dev->refresh_wanted || dev->refreshing || command_running(dev);
    memcpy(last, now.data, now.size);
    return true;
}

void dev_set_output(struct device *dev, unsigned kind, unsigned index, bool output)
{
    struct point *point = report_find(dev, kind, index);
    if (point && point->input == output) {
        point->input = !output;
        dev->directions_changed = true;
    }
}

/* An unread point may have a retained state from an earlier run, which must not stay `good`. */
static void doubt(struct device *dev, struct point *point, const char *reason)
{
    if (point->quality == QUALITY_GOOD) {
        point->quality = QUALITY_STALE;
        tell(dev, point);
    } else if (point->quality == QUALITY_UNREAD && !(shape_of(point)->flags & POINT_SPORADIC)) {
        update(dev, point, (union value){.text = reason}, QUALITY_BAD);
    }
}

void report_offline(struct device *dev)
{
    dev->frame_ts_ms = clock_epoch_ms();
    for (size_t i = 0; i < dev->config->point_count; i++)
        doubt(dev, &dev->view.points[i], "not read yet: the device is offline");
    dev->refresh_wanted = true;
}

void report_failed_poll(struct device *dev)
{
    dev->refresh_wanted = true;
    for (size_t i = 0; dev->view.online && i < dev->config->point_count; i++) {
        struct point *point = &dev->view.points[i];
        /* A point that this very poll did read stands at 1. */
        if (!(shape_of(point)->flags & POINT_SPORADIC) && point->missed < MISSED_POLLS_TO_STALE &&
            ++point->missed == MISSED_POLLS_TO_STALE)
            doubt(dev, point, "not read yet: the polls fail");
    }
}

void report_republish(struct device *dev)
{
    bool polled = dev->view.online && !dev->config->setup.passive &&
                  dev->config->setup.poll_ms <= dev->config->republish_ms;
    for (size_t i = 0; i < dev->config->point_count; i++) {
        struct point *point = &dev->view.points[i];
        if (point->quality == QUALITY_UNREAD)
            continue;
        if (polled && !point->resend && !(shape_of(point)->flags & POINT_SPORADIC))
            point->resend = true;
        else
            tell(dev, point);
    }
    dev->refresh_wanted = true;
}

bool dev_has_kind(const struct device *dev, unsigned kind)
{
    return dev->config->slots[kind] != NULL;
}

bool dev_has_point(const struct device *dev, unsigned kind, unsigned index)
{
    return report_find(dev, kind, index) != NULL;
}

const char *dev_point_name(const struct device *dev, unsigned kind, unsigned index)
{
    const struct point *point = report_find(dev, kind, index);
    return point ? point->config->name : NULL;
}

const struct point_shape *dev_point_shape(const struct device *dev, unsigned kind, unsigned index)
{
    const struct point *point = report_find(dev, kind, index);
    return point ? shape_of(point) : NULL;
}

const void *dev_point_options(const struct device *dev, unsigned kind, unsigned index)
{
    const struct point *point = report_find(dev, kind, index);
    return point ? point->config->settings->options : NULL;
}

bool dev_point_inverted(const struct device *dev, unsigned kind, unsigned index)
{
    const struct point *point = report_find(dev, kind, index);
    return point && point->config->settings->invert;
}
