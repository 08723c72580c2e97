/* Finds what a broker hangs up on, and sets it aside.
 *
 * Under MQTT 3.1.1 hanging up is a broker's only way to say no, and looks like a broken link. So a
 * request must be shown guilty. One that was unanswered at a hang-up is sent with few others, so
 * that the next leaves few suspects, and after two it is sent alone, for a round trip each. If the
 * broker hangs up on that, it is twice more held back for a while first, to see whether the
 * connection ends without it too: then the link is at fault. So it may be if nothing else was
 * answered on that connection: such a verdict is not logged, and is put to the test at the first
 * answer. Times are monotonic. */
#pragma once

#include "window.h"

#define INQUEST_FEW 32

struct inquest;

enum inquest_care {
    CARE_NONE,
    CARE_FEW,   /* fewer than INQUEST_FEW others may be unanswered */
    CARE_ALONE, /* nothing else may be */
    CARE_SET_ASIDE,
};

struct inquest_advice {
    enum inquest_care care;
    int64_t hold_ms; /* of CARE_ALONE: for so long the connection must stand before it is sent */
};

/* `name` starts its log lines, and is borrowed. */
struct inquest *inquest_new(const char *name);
void inquest_free(struct inquest *inquest);

struct inquest_advice inquest_advise(const struct inquest *inquest, enum slot_kind kind,
                                     const char *topic, size_t size);
/* The broker answered this one, whether with yes or with no. */
void inquest_answered(struct inquest *inquest, const struct slot *slot);
/* The broker hung up with these unanswered. True if that has brought a verdict closer. */
bool inquest_hung_up(struct inquest *inquest, const struct slot *const *slots, size_t count,
                     int64_t now_ms);
/* The connection ended while a suspect was held back. */
void inquest_acquit(struct inquest *inquest);

/* When what was set aside is next given another try; INT64_MAX if there is none. */
int64_t inquest_retry_at_ms(const struct inquest *inquest);
/* Lets all be tried again whose time has come by then. False if there was none. */
bool inquest_retry(struct inquest *inquest, int64_t now_ms);
