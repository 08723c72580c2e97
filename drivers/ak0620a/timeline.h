/* Puts a device's SIGNAL frames and poll answers in order, by its uptime. No I/O and no clock.
 *
 * An answer is known to be fresh. A frame is not: it may be a repeat, overtaken on the network,
 * from before a reboot, or recorded and played back. Ids and uptime restart at a reboot, and the
 * RST frame that says so can be lost. Times named `now`, `sent` or `heard` are monotonic. */
#pragma once

#include "bytes.h"

#define AK0620A_REMEMBERED 64

/* What ordering needs of a frame. */
struct ak0620a_mark {
    uint64_t print; /* ak0620a_fingerprint() */
    unsigned id;
    int64_t uptime_ms;
    int64_t now_ms;
    bool boot;
    bool is_signed;
};

enum ak0620a_verdict {
    AK0620A_NEXT,
    AK0620A_REBOOT, /* the first that is heard of a new boot */
    AK0620A_LATE,   /* new, but overtaken by a later frame */
    AK0620A_FORMER, /* new, but from before the last reboot */
    AK0620A_REPEAT,
    AK0620A_STRAY, /* a working device cannot have sent it now */
};

/* Starts zeroed. */
struct ak0620a_timeline {
    bool known;
    bool polled;
    int64_t uptime_ms; /* the highest of this boot */
    int64_t heard_ms;  /* the device was running this boot then */
    int64_t booted_ms; /* it had booted by then */

    /* The newest frame of this boot. */
    bool has_frame;
    struct ak0620a_mark frame;
    uint64_t arrived; /* bit N: the frame N ids before it is in */

    bool rebooted;
    int64_t rebooted_ms;       /* when that was noticed */
    int64_t former_uptime_ms;  /* the last that was heard of the boot before */
    int64_t longest_uptime_ms; /* no earlier boot got further */

    unsigned strays; /* in a row, with rising uptimes */
    int64_t stray_uptime_ms;

    uint64_t boot_print;
    uint64_t prints[AK0620A_REMEMBERED];
    unsigned next_print;
};

uint64_t ak0620a_fingerprint(struct bytes frame);
enum ak0620a_verdict ak0620a_judge_frame(const struct ak0620a_timeline *timeline,
                                         const struct ak0620a_mark *mark);
/* Returns how many frames the ids show to be missing before this one. */
unsigned ak0620a_record_frame(struct ak0620a_timeline *timeline, const struct ak0620a_mark *mark,
                              enum ak0620a_verdict verdict);
/* `floor_ms` is `timeline->uptime_ms` as the request was sent. True if the device has rebooted. */
bool ak0620a_record_answer(struct ak0620a_timeline *timeline, int64_t uptime_ms, int64_t floor_ms,
                           int64_t sent_ms, int64_t now_ms);
