/* The `barcode` point and `scan` events. The controller keeps only the last code and its time. */
#include "siox.h"

#include <string.h>

#define PAIRING_ATTEMPTS 3

static enum status read_time(struct device *dev, struct siox_scan *scan)
{
    struct siox_reading reading;
    TRY(siox_try_read(dev, SIOX_R58, SIOX_TIME_BARCODE, &reading));
    struct builder time = {.data = (uint8_t *)scan->time, .capacity = SIOX_TIME_CAPACITY};
    scan->timed = !reading.missing;
    if (reading.missing || siox_time(reading.data, &time))
        scan->time[0] = '\0';
    return STATUS_OK;
}

static struct bytes text_of(const struct siox_scan *scan)
{
    return siox_text((struct bytes){scan->text, sizeof scan->text});
}

static bool is_same(const struct siox_scan *a, const struct siox_scan *b)
{
    return a->known == b->known && a->timed == b->timed && strcmp(a->time, b->time) == 0 &&
           bytes_equal(text_of(a), text_of(b));
}

/* What the controller held before the gateway first looked is no event. */
static bool is_new_scan(const struct siox_scan *last, const struct siox_scan *now)
{
    if (!last->known || text_of(now).size == 0)
        return false;
    return !bytes_equal(text_of(last), text_of(now)) ||
           (last->timed && now->time[0] && strcmp(last->time, now->time) != 0);
}

static void take(struct device *dev, struct siox_scan *last, const struct siox_scan *now)
{
    if (is_new_scan(last, now)) {
        struct data *event = dev_event_begin(dev, SIOX_EVENT_SCAN);
        data_bytes(event, "text", text_of(now));
        if (now->time[0])
            data_text(event, "time", now->time);
        if (!dev_event_end(dev))
            return; /* the next poll finds it again */
    }
    /* While R58 fails, the last time is kept: it will show that the code was scanned again. */
    if (now->timed || !last->known || !bytes_equal(text_of(last), text_of(now)))
        *last = *now;
}

/* A code that another has replaced before its time was confirmed is a scan all the same. */
static void take_replaced(struct device *dev, struct siox_scan *last, struct siox_scan replaced)
{
    if (strcmp(replaced.time, last->time) == 0)
        replaced.time[0] = '\0'; /* it may be the time of the scan before */
    take(dev, last, &replaced);
}

enum status siox_poll_barcode(struct device *dev)
{
    struct siox_state *state = dev_state(dev);
    if (!dev_has_kind(dev, SIOX_BARCODE)) {
        state->scan.known = false;
        return STATUS_OK;
    }
    struct siox_scan now = {.known = true};
    struct siox_scan paired = {0};
    TRY(read_time(dev, &now));
    for (unsigned attempt = 0; attempt < PAIRING_ATTEMPTS; attempt++) {
        struct siox_reading code;
        TRY(siox_try_read(dev, SIOX_R37, 0, &code));
        if (code.missing) {
            dev_report_bad(dev, SIOX_BARCODE, 0, code.missing);
            break;
        }
        memcpy(now.text, code.data.data, sizeof now.text);
        dev_report_text(dev, SIOX_BARCODE, 0, text_of(&now));
        if (paired.known && !bytes_equal(text_of(&paired), text_of(&now)))
            take_replaced(dev, &state->scan, paired);
        if (is_same(&state->scan, &now))
            break;
        /* A scan between the two reads would pair a new code with an old time, and fire twice. */
        paired = now;
        TRY(read_time(dev, &now));
        if (is_same(&paired, &now)) {
            take(dev, &state->scan, &now);
            break;
        }
    }
    return STATUS_OK;
}
