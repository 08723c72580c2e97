/* The edge latches, which catch pulses that are shorter than a poll. */
#include "uio5144.h"

static uint64_t group_lines(unsigned group)
{
    return uio5144_lines((struct uio5144_target){UIO5144_WORD, group});
}

/* The lines to latch, and those of them that latch on the way from low to high. */
static void plan_edges(struct device *dev, uint64_t *wanted, uint64_t *upward)
{
    const struct uio5144_state *state = dev_state(dev);
    uint64_t outputs = uio5144_output_lines(dev);
    *wanted = *upward = 0;
    for (unsigned line = 0; line < UIO5144_LINES; line++) {
        const struct uio5144_bit_options *bit = dev_point_options(dev, UIO5144_BIT, line);
        if (!bit || bit->pulse < 0)
            continue;
        if (outputs >> line & 1) {
            dev_warn(dev, "`pulse` on %s is ignored: port %u is an output",
                     dev_point_name(dev, UIO5144_BIT, line), line / 8);
            continue;
        }
        bool turns_on =
            (bit->pulse == UIO5144_RISING) != dev_point_inverted(dev, UIO5144_BIT, line);
        bool on_is_low = state->iomode & UIO5144_INPUTS_NEGATIVE;
        *wanted |= UINT64_C(1) << line;
        *upward |= (uint64_t)(turns_on != on_is_low) << line;
    }
}

/* Clears the group's latches, and keeps those of `lines`. The last request was answered, so a
 * failure here is this query's own: a timeout, a reload or a closed link. */
static enum status read_events(struct device *dev, unsigned group, uint64_t lines)
{
    struct uio5144_state *state = dev_state(dev);
    int32_t events;
    enum status status =
        uio5144_query_one(dev, UINT16_MAX, &events, ":STATUS:WPORT%u:EVENT?", group);
    if (status == STATUS_OK)
        state->pulsed |= (uint64_t)events << 16 * group & lines;
    else
        state->owed = lines & group_lines(group);
    return status;
}

/* A latch that is already set up so stays as it is, with the pulse that it may hold. */
static enum status arm_group(struct device *dev, unsigned group, int32_t wanted, int32_t upward)
{
    int32_t enabled;
    int32_t transition;
    TRY(uio5144_query_one(dev, UINT16_MAX, &enabled, ":STATUS:WPORT%u:ENABLE?", group));
    TRY(uio5144_query_one(dev, UINT16_MAX, &transition, ":STATUS:WPORT%u:TRANSITION?", group));
    int32_t kept = wanted & enabled & ~(transition ^ upward);
    if (kept == wanted)
        return STATUS_OK;
    if (enabled != kept)
        TRY(uio5144_prepare(dev, ":STATUS:WPORT%u:ENABLE %d", group, kept));
    TRY(uio5144_prepare(dev, ":STATUS:WPORT%u:TRANSITION %d", group, upward));
    TRY(read_events(dev, group, (uint64_t)kept << 16 * group));
    return uio5144_prepare(dev, ":STATUS:WPORT%u:ENABLE %d", group, wanted);
}

enum status uio5144_arm_latches(struct device *dev)
{
    struct uio5144_state *state = dev_state(dev);
    uint64_t upward;
    plan_edges(dev, &state->armed, &upward);
    for (unsigned group = 0; group < UIO5144_GROUPS; group++) {
        if (state->armed & group_lines(group))
            TRY(arm_group(dev, group, (uint16_t)(state->armed >> 16 * group),
                          (uint16_t)(upward >> 16 * group)));
    }
    return STATUS_OK;
}

/* What finds no room stays for the next poll. */
static void publish_pulses(struct device *dev)
{
    struct uio5144_state *state = dev_state(dev);
    for (state->pulsed &= state->armed; state->pulsed; state->pulsed &= state->pulsed - 1) {
        unsigned line = (unsigned)__builtin_ctzll(state->pulsed);
        data_text(dev_event_begin(dev, UIO5144_PULSE_EVENT), "point",
                  dev_point_name(dev, UIO5144_BIT, line));
        if (!dev_event_end(dev))
            return;
    }
}

enum status uio5144_poll_latches(struct device *dev)
{
    const struct uio5144_state *state = dev_state(dev);
    publish_pulses(dev);
    for (unsigned group = 0; group < UIO5144_GROUPS; group++) {
        if (!(state->armed & group_lines(group)))
            continue;
        TRY(read_events(dev, group, state->armed));
        publish_pulses(dev);
    }
    return STATUS_OK;
}
