#include "timeline.h"

#include "protocol.h"

#define CLOCK_SLACK_MS 2000     /* between the device's clock and ours */
#define NETWORK_MS 30000        /* the longest that a datagram is under way */
#define REPEAT_GAP_MS 65000     /* the longest between two copies of a frame */
#define REPEATS_MS 75000        /* 70 copies, a second apart */
#define SLOW_REPEATS_MS 3700000 /* the same with the longest event-packets-tm */
#define QUICKEST_BOOT_MS 5000
#define STRAYS_TO_ADOPT 3

uint64_t ak0620a_fingerprint(struct bytes frame)
{
    uint64_t hash = 0xCBF29CE484222325; /* FNV-1a */
    for (size_t i = 0; i < frame.size; i++)
        hash = (hash ^ frame.data[i]) * 0x100000001B3;
    return hash | 1; /* 0 is an empty place in `prints` */
}

static unsigned ids_between(unsigned earlier, unsigned later)
{
    return (later + AK0620A_FRAME_IDS - earlier) % AK0620A_FRAME_IDS;
}

static bool is_remembered(const struct ak0620a_timeline *timeline, uint64_t print)
{
    for (size_t i = 0; i < AK0620A_REMEMBERED; i++) {
        if (timeline->prints[i] == print)
            return true;
    }
    return timeline->boot_print == print;
}

static bool fills_a_gap(const struct ak0620a_timeline *timeline, const struct ak0620a_mark *mark)
{
    unsigned behind = ids_between(mark->id, timeline->frame.id);
    return behind < 64 && !(timeline->arrived >> behind & 1);
}

/* This boot has not run that long, and an earlier one did. */
static bool is_of_former_boot(const struct ak0620a_timeline *timeline,
                              const struct ak0620a_mark *mark)
{
    /* Without polls `booted_ms` may rest on a late copy, so only a frame that follows on from the
     * former boot is judged closely. */
    bool closely = timeline->polled || mark->uptime_ms >= timeline->former_uptime_ms - NETWORK_MS;
    int64_t lead_ms = mark->uptime_ms - (mark->now_ms - timeline->booted_ms);
    return timeline->rebooted && lead_ms > (closely ? CLOCK_SLACK_MS : REPEATS_MS) &&
           mark->uptime_ms <= timeline->longest_uptime_ms + CLOCK_SLACK_MS;
}

/* Two boots can begin with the very same RST frame. */
static enum ak0620a_verdict judge_known_boot_frame(const struct ak0620a_timeline *timeline,
                                                   const struct ak0620a_mark *mark)
{
    if (!timeline->has_frame)
        return AK0620A_NEXT; /* a poll has shown the reboot */
    bool repeating = timeline->frame.print == mark->print;
    if (mark->now_ms - timeline->frame.now_ms <= (repeating ? REPEAT_GAP_MS : QUICKEST_BOOT_MS))
        return AK0620A_REPEAT;
    return mark->is_signed ? AK0620A_STRAY : AK0620A_REBOOT;
}

static enum ak0620a_verdict judge_new_frame(const struct ak0620a_timeline *timeline,
                                            const struct ak0620a_mark *mark)
{
    if (is_of_former_boot(timeline, mark))
        return mark->now_ms - timeline->rebooted_ms <= NETWORK_MS ? AK0620A_FORMER : AK0620A_STRAY;

    /* A new boot began after the old one was last heard. */
    int64_t silence_ms = mark->now_ms - timeline->heard_ms;
    bool may_be_new_boot = mark->uptime_ms <= silence_ms + NETWORK_MS;
    int64_t behind_ms = timeline->frame.uptime_ms - mark->uptime_ms;
    if (timeline->has_frame && (behind_ms > 0 || (behind_ms == 0 && fills_a_gap(timeline, mark)))) {
        if (mark->uptime_ms <= silence_ms)
            return AK0620A_REBOOT;
        if (fills_a_gap(timeline, mark) && (behind_ms <= NETWORK_MS || !may_be_new_boot))
            return AK0620A_LATE;
        return mark->boot || may_be_new_boot ? AK0620A_REBOOT : AK0620A_STRAY;
    }

    bool old = mark->now_ms - timeline->booted_ms - mark->uptime_ms > REPEATS_MS;
    if (mark->boot)
        return timeline->has_frame || old ? AK0620A_REBOOT : AK0620A_NEXT;
    bool id_fell =
        timeline->has_frame && ids_between(mark->id, timeline->frame.id) < AK0620A_FRAME_IDS / 2;
    if (may_be_new_boot && (old || id_fell))
        return AK0620A_REBOOT;
    return timeline->uptime_ms - mark->uptime_ms > SLOW_REPEATS_MS ? AK0620A_STRAY : AK0620A_NEXT;
}

/* With steady inputs a boot can send the very frames of the one before, at the same uptimes. */
static bool recurs_in_this_boot(const struct ak0620a_timeline *timeline,
                                const struct ak0620a_mark *mark)
{
    return timeline->rebooted &&
           (!timeline->has_frame || mark->uptime_ms > timeline->frame.uptime_ms) &&
           judge_new_frame(timeline, mark) == AK0620A_NEXT;
}

/* With no poll to set it right, one false frame must not shut the true ones out for good. */
static bool strays_prevail(const struct ak0620a_timeline *timeline, const struct ak0620a_mark *mark)
{
    return !timeline->polled && timeline->strays + 1 >= STRAYS_TO_ADOPT &&
           mark->uptime_ms > timeline->stray_uptime_ms;
}

enum ak0620a_verdict ak0620a_judge_frame(const struct ak0620a_timeline *timeline,
                                         const struct ak0620a_mark *mark)
{
    if (!timeline->known)
        return AK0620A_NEXT;
    if (is_remembered(timeline, mark->print)) {
        if (mark->boot)
            return judge_known_boot_frame(timeline, mark);
        return recurs_in_this_boot(timeline, mark) ? AK0620A_NEXT : AK0620A_REPEAT;
    }
    enum ak0620a_verdict verdict = judge_new_frame(timeline, mark);
    return verdict == AK0620A_STRAY && strays_prevail(timeline, mark) ? AK0620A_REBOOT : verdict;
}

static void end_boot(struct ak0620a_timeline *timeline, int64_t now_ms)
{
    int64_t reached_ms = timeline->uptime_ms + now_ms - timeline->heard_ms;
    if (reached_ms > timeline->longest_uptime_ms)
        timeline->longest_uptime_ms = reached_ms;
    timeline->former_uptime_ms = timeline->uptime_ms;
    timeline->rebooted = true;
    timeline->rebooted_ms = now_ms;
    timeline->known = false;
}

static void hear(struct ak0620a_timeline *timeline, int64_t uptime_ms, int64_t now_ms)
{
    if (!timeline->known || uptime_ms > timeline->uptime_ms)
        timeline->uptime_ms = uptime_ms;
    if (!timeline->known || now_ms - uptime_ms < timeline->booted_ms)
        timeline->booted_ms = now_ms - uptime_ms;
    timeline->heard_ms = now_ms;
    timeline->known = true;
}

static unsigned advance(struct ak0620a_timeline *timeline, const struct ak0620a_mark *mark)
{
    unsigned missed = timeline->rebooted && !mark->boot ? mark->id : 0;
    uint64_t arrived = 1;
    if (timeline->has_frame) {
        unsigned step = ids_between(timeline->frame.id, mark->id);
        missed = step ? step - 1 : 0;
        arrived |= step < 64 ? timeline->arrived << step : 0;
    }
    timeline->has_frame = true;
    timeline->frame = *mark;
    timeline->arrived = arrived;
    timeline->strays = 0;
    hear(timeline, mark->uptime_ms, mark->now_ms);
    return missed;
}

static void remember(struct ak0620a_timeline *timeline, const struct ak0620a_mark *mark)
{
    timeline->prints[timeline->next_print] = mark->print;
    timeline->next_print = (timeline->next_print + 1) % AK0620A_REMEMBERED;
    if (mark->boot)
        timeline->boot_print = mark->print;
}

unsigned ak0620a_record_frame(struct ak0620a_timeline *timeline, const struct ak0620a_mark *mark,
                              enum ak0620a_verdict verdict)
{
    if (verdict == AK0620A_REPEAT) {
        if (mark->print == timeline->frame.print)
            timeline->frame.now_ms = mark->now_ms;
        return 0;
    }
    if (verdict != AK0620A_STRAY || !mark->is_signed)
        remember(timeline, mark);

    switch (verdict) {
    case AK0620A_NEXT:
        return advance(timeline, mark);
    case AK0620A_REBOOT: {
        bool adopted = strays_prevail(timeline, mark);
        end_boot(timeline, mark->now_ms);
        timeline->has_frame = false;
        unsigned missed = advance(timeline, mark);
        return adopted ? 0 : missed;
    }
    case AK0620A_LATE:
        timeline->arrived |= (uint64_t)1 << ids_between(mark->id, timeline->frame.id);
        return 0;
    case AK0620A_STRAY:
        if (mark->uptime_ms != timeline->stray_uptime_ms)
            timeline->strays =
                mark->uptime_ms > timeline->stray_uptime_ms ? timeline->strays + 1 : 1;
        timeline->stray_uptime_ms = mark->uptime_ms;
        return 0;
    default:
        return 0;
    }
}

bool ak0620a_record_answer(struct ak0620a_timeline *timeline, int64_t uptime_ms, int64_t floor_ms,
                           int64_t sent_ms, int64_t now_ms)
{
    /* The floor is void if a frame has shown a reboot while the request was out. */
    bool fell = uptime_ms < floor_ms && timeline->uptime_ms >= floor_ms;
    int64_t slack_ms = CLOCK_SLACK_MS + (now_ms - timeline->heard_ms) / 1000;
    bool rebooted =
        timeline->known && (fell || sent_ms - uptime_ms > timeline->booted_ms + slack_ms);
    if (rebooted) {
        end_boot(timeline, now_ms);
        /* The newest frame may have been this boot's already. */
        timeline->has_frame &=
            timeline->frame.uptime_ms <= uptime_ms && timeline->frame.now_ms >= now_ms - uptime_ms;
    }
    hear(timeline, uptime_ms, now_ms);
    timeline->booted_ms = now_ms - uptime_ms;
    timeline->polled = true;
    return rebooted;
}
