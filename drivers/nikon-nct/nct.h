/* What the files of this driver share. */
#pragma once

#include "dev.h"
#include "pattern.h"
#include "protocol.h"

/* How often one damaged frame is asked for again. */
#define NCT_MAX_NAKS 3

enum {
    NCT_POINT_EPS
};

enum {
    NCT_EVENT_READING,
    NCT_EVENT_UNREADABLE,
};

struct nct_options {
    int64_t units;
    int terminator; /* enum nct_terminator */
    bool ack_readings;
    bool ack_frames;
    const char *pattern;
    const char *power_on;
    const char *power_off;
};

struct nct_point_options {
    const char *pattern;
    const struct nct_pattern *compiled; /* NULL: the point is text */
};

/* A frame, kept to know it again. Empty: none. */
struct nct_copy {
    uint8_t data[NCT_MAX_RUN];
    size_t size;
};

struct nct_state {
    /* By unit: a reading that is published, and that the master may yet send again. */
    struct nct_copy unsettled[NCT_MAX_UNITS + 1];
    unsigned acknowledged_unit; /* got this transfer's latest ACK, which may not have arrived */
    bool frame_owed;            /* a transfer broke off, and its next frame has not come */
    bool after_cut;             /* the last frame had no terminator */
    unsigned naks;              /* sent since the last good frame or request */
    bool count_unfinished;      /* a `set_units` may have added units without starting them */
    unsigned count_before;      /* the units that were there before it; 0: unknown */
};

/* exchange.c: requests with one answer. */

/* Decodes, and counts a damaged frame. Returns NULL, or what is wrong with it. */
const char *nct_inspect(struct device *dev, struct bytes wire, struct nct_frame *frame);
void nct_acknowledge(struct device *dev);
/* Sends a NAK, unless this frame has had its share. */
bool nct_ask_again(struct device *dev);
enum status nct_send(struct device *dev, const struct nct_frame *command);
enum status nct_refused(struct device *dev, const struct nct_frame *command);
/* Sends any command but J. The data of `answer` lasts until the job next waits. */
enum status nct_ask(struct device *dev, const struct nct_frame *command, struct nct_frame *answer);
/* Asks C, and puts the answer in the device's info and, unless it is NULL, in `result`.
 * `status->units` is 0 if the answer does not tell. */
enum status nct_read_status(struct device *dev, struct nct_status *status, struct data *result);
enum status nct_resync(struct device *dev);

/* readings.c: transfers. */

/* Asks J of one unit or NCT_ALL, and publishes the readings. `list` (or NULL) gets them too. */
enum status nct_collect(struct device *dev, unsigned unit, struct data *list);
/* Takes a good frame that answers nothing that is being asked. */
void nct_take_stray(struct device *dev, struct bytes wire, const struct nct_frame *frame);

/* actions.c */

extern const struct action nct_actions[];
