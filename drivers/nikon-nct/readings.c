/* Transfers: J, and the readings that answer it.
 *
 * A reading is published wherever it turns up, since the master may never send it again. It is
 * acknowledged only inside its own transfer, and once: an ACK names no frame, so any other could
 * land on a reading that is not yet safe. Until the master has shown that it is done with a
 * reading, the same bytes from the same unit are that reading again, not a new one. */
#include "nct.h"

#include "text.h"

#include <string.h>

/* More than a master can send for one J, with every frame damaged as often as is put up with. */
#define MAX_TRANSFER_FRAMES ((NCT_MAX_UNITS + 1) * (NCT_MAX_NAKS + 2))

struct transfer {
    struct nct_frame request;
    struct data *list;
    struct nct_copy damaged; /* the first copy of the frame that is being asked for again */
    bool copies_differ;
    uint32_t unread; /* bit N: a reading of unit N came damaged, and not yet whole */
    bool done;
};

static bool copy_is(const struct nct_copy *copy, struct bytes wire)
{
    return bytes_equal((struct bytes){copy->data, copy->size}, wire);
}

static void copy_set(struct nct_copy *copy, struct bytes wire)
{
    copy->size = bytes_slice(wire, 0, sizeof copy->data).size;
    memcpy(copy->data, wire.data, copy->size);
}

/* The master has gone on to `unit` (0: to the end), so it got the ACK for any other. */
static void settle_before(struct nct_state *state, unsigned unit)
{
    if (state->acknowledged_unit == unit)
        return;
    state->unsettled[state->acknowledged_unit].size = 0;
    state->acknowledged_unit = 0;
}

static void report_point(struct device *dev, unsigned unit, const char *text)
{
    const struct nct_point_options *options = dev_point_options(dev, NCT_POINT_EPS, unit - 1);
    if (!options)
        return;
    if (!options->compiled) {
        dev_report_text(dev, NCT_POINT_EPS, unit - 1, bytes_of(text));
        return;
    }
    double number;
    const char *fault = nct_pattern_match(options->compiled, text, &number);
    if (fault)
        dev_report_bad(dev, NCT_POINT_EPS, unit - 1, fault);
    else
        dev_report_number(dev, NCT_POINT_EPS, unit - 1, number);
}

static void describe_reading(struct data *data, unsigned unit, const char *text)
{
    data_number(data, "unit", unit);
    data_text(data, "text", text);
}

/* False if there is no room for its event. */
static bool publish(struct device *dev, struct bytes wire, const struct nct_frame *frame,
                    struct data *list)
{
    const struct nct_options *options = dev_options(dev);
    struct nct_state *state = dev_state(dev);
    struct builder text = BUILDER(NCT_MAX_UTF8);
    nct_text_decode(frame->data, &text);
    settle_before(state, frame->unit);
    if (!copy_is(&state->unsettled[frame->unit], wire)) {
        describe_reading(dev_event_begin(dev, NCT_EVENT_READING), frame->unit, builder_text(&text));
        if (!dev_event_end(dev))
            return false;
        copy_set(&state->unsettled[frame->unit], wire);
        state->acknowledged_unit = 0;
        if (list)
            describe_reading(data_object(list, NULL), frame->unit, builder_text(&text));
    }
    report_point(dev, frame->unit, builder_text(&text));
    if (frame->unit > options->units)
        dev_warn(dev, "unit %u has no point, as `units` is %d", frame->unit, (int)options->units);
    return true;
}

void nct_take_stray(struct device *dev, struct bytes wire, const struct nct_frame *frame)
{
    const struct nct_options *options = dev_options(dev);
    struct nct_state *state = dev_state(dev);
    if (frame->code == NCT_READING) {
        if (publish(dev, wire, frame, NULL))
            state->frame_owed = state->frame_owed && !options->ack_readings;
        else if (!options->ack_readings)
            dev_count_missed(dev, 1);
    } else if (frame->code == NCT_END) {
        settle_before(state, 0);
        state->frame_owed = false;
    } else if (frame->code != NCT_BLANK) {
        dev_reject(dev, "it answers no waiting request");
    }
}

static enum status no_room(struct device *dev)
{
    const struct nct_options *options = dev_options(dev);
    if (!options->ack_readings)
        dev_count_missed(dev, 1);
    return dev_fail(dev, STATUS_BUSY, "neither the broker nor the spool can take a reading");
}

static enum status finish_reading(struct device *dev, struct transfer *transfer, unsigned unit)
{
    const struct nct_options *options = dev_options(dev);
    struct nct_state *state = dev_state(dev);
    transfer->done = transfer->request.unit != NCT_ALL;
    if (options->ack_readings && state->acknowledged_unit != unit) {
        TRY(dev_wait_safe(dev));
        nct_acknowledge(dev);
        state->acknowledged_unit = unit;
    }
    return STATUS_OK;
}

/* Every copy was the same, so the line is not at fault. Left with the master, such a message
 * would stand in front of the later units for ever. */
static enum status take_unreadable(struct device *dev, struct transfer *transfer, struct bytes wire,
                                   const char *fault)
{
    struct nct_state *state = dev_state(dev);
    unsigned unit = nct_reading_unit(wire);
    struct builder shown = BUILDER(5 * NCT_MAX_RUN);
    text_show_frame(wire, &shown);
    struct data *event = dev_event_begin(dev, NCT_EVENT_UNREADABLE);
    data_number(event, "unit", unit);
    data_text(event, "frame", builder_text(&shown));
    data_text(event, "reason", fault);
    if (!dev_event_end(dev))
        return no_room(dev);
    dev_report_bad(dev, NCT_POINT_EPS, unit - 1, "the unit's last message was unreadable");
    transfer->unread &= ~(UINT32_C(1) << unit);
    settle_before(state, 0);
    return finish_reading(dev, transfer, unit);
}

static enum status take_damaged(struct device *dev, struct transfer *transfer, struct bytes wire,
                                const char *fault)
{
    const struct nct_options *options = dev_options(dev);
    struct nct_state *state = dev_state(dev);
    unsigned unit = nct_reading_unit(wire);
    if (unit && unit != state->acknowledged_unit)
        transfer->unread |= UINT32_C(1) << unit;
    if (state->naks == 0) {
        copy_set(&transfer->damaged, wire);
        transfer->copies_differ = false;
    } else if (!copy_is(&transfer->damaged, wire)) {
        transfer->copies_differ = true;
    }
    if (nct_ask_again(dev))
        return STATUS_OK;

    state->naks = 0;
    if (unit)
        settle_before(state, unit);
    if (unit && !transfer->copies_differ && !state->after_cut)
        return take_unreadable(dev, transfer, wire, fault);
    if (unit && !options->ack_readings && transfer->request.unit == NCT_ALL)
        return STATUS_OK;
    return dev_fail(dev, STATUS_TIMEOUT, "a frame came damaged %d times in a row: %s",
                    NCT_MAX_NAKS + 1, fault);
}

static enum status take_frame(struct device *dev, struct transfer *transfer, struct bytes wire)
{
    const struct nct_options *options = dev_options(dev);
    struct nct_frame frame;
    const char *fault = nct_inspect(dev, wire, &frame);
    if (fault)
        return take_damaged(dev, transfer, wire, fault);

    switch (frame.code) {
    case NCT_READING:
        dev_accept(dev);
        transfer->unread &= ~(UINT32_C(1) << frame.unit);
        if (!publish(dev, wire, &frame, transfer->list))
            return no_room(dev);
        return finish_reading(dev, transfer, frame.unit);
    case NCT_END:
        dev_accept(dev);
        if (options->ack_readings)
            nct_acknowledge(dev);
        transfer->done = true;
        return STATUS_OK;
    case NCT_NAK:
        dev_accept(dev);
        return nct_refused(dev, &transfer->request);
    default:
        nct_take_stray(dev, wire, &frame);
        return STATUS_OK;
    }
}

static enum status take_frames(struct device *dev, struct transfer *transfer)
{
    for (unsigned count = 0; !transfer->done; count++) {
        if (count == MAX_TRANSFER_FRAMES)
            return dev_fail(dev, STATUS_TIMEOUT, "the master's answer to J does not end");
        struct bytes wire;
        TRY(dev_receive(dev, &wire));
        TRY(take_frame(dev, transfer, wire));
    }
    return STATUS_OK;
}

static void settle_all(struct nct_state *state)
{
    for (size_t unit = 0; unit < COUNT_OF(state->unsettled); unit++)
        state->unsettled[unit].size = 0;
}

enum status nct_collect(struct device *dev, unsigned unit, struct data *list)
{
    const struct nct_options *options = dev_options(dev);
    struct nct_state *state = dev_state(dev);
    struct transfer transfer = {.request = {unit, NCT_COLLECT}, .list = list};
    /* While earlier readings are not safe, new ones are better off in the master. */
    TRY(dev_wait_safe(dev));
    TRY(nct_send(dev, &transfer.request));
    state->acknowledged_unit = 0;
    if (!options->ack_readings)
        settle_all(state);

    enum status status = take_frames(dev, &transfer);
    if (transfer.unread && !options->ack_readings)
        dev_count_missed(dev, (unsigned)__builtin_popcount(transfer.unread));
    if (status != STATUS_OK) {
        state->frame_owed = status != STATUS_REFUSED;
        dev_desync(dev);
        return status;
    }
    if (unit == NCT_ALL) {
        settle_all(state);
        return STATUS_OK;
    }
    /* An @ may or may not follow one unit's reading, and must not end the next transfer. */
    TRY(nct_resync(dev));
    state->unsettled[unit].size = 0;
    return STATUS_OK;
}
