/* The device's settings as one table: their commands, and what each accepts. No I/O. */
#pragma once

#include "protocol.h"

#define AK0620A_SETTING_FIELDS 4

struct ak0620a_field {
    enum {
        AK0620A_FIELD_NONE,
        AK0620A_FIELD_NUMBER,  /* `min` to `max` */
        AK0620A_FIELD_KEEPING, /* the same, or -1 to keep it */
        AK0620A_FIELD_SECONDS, /* the same, or 0.1 to 9.9 */
        AK0620A_FIELD_CHOICE,  /* one word of `allowed` */
        AK0620A_FIELD_MASK,    /* `max` characters of `allowed`; a - keeps that channel */
        AK0620A_FIELD_TEXT,    /* up to `max` characters */
        AK0620A_FIELD_ADDRESS,
        AK0620A_FIELD_NETMASK,
        AK0620A_FIELD_FILTER, /* an address in which * matches any number */
    } kind;
    uint32_t min;
    uint32_t max;
    const char *allowed;
};

enum ak0620a_setting_flag {
    AK0620A_ON_LAN = 1 << AK0620A_LAN,
    AK0620A_ON_RS232 = 1 << AK0620A_RS232,
    AK0620A_SECRET = 1 << 2,
    AK0620A_SWITCHES = 1 << 3, /* it makes the device switch its outputs by itself */
    AK0620A_ECHOES = 1 << 4,   /* its answer begins with the channel */
};

struct ak0620a_setting {
    const char *name;
    const char *get; /* NULL: only `show` tells it */
    const char *set; /* NULL: read-only */
    unsigned flags;
    unsigned channels; /* above 0: both commands take a channel first */
    struct ak0620a_field fields[AK0620A_SETTING_FIELDS];
};

/* Ends with a zeroed row. */
extern const struct ak0620a_setting ak0620a_settings[];

/* In any letter case, and with _ for -. NULL if the dialect has no such setting. */
const struct ak0620a_setting *ak0620a_find_setting(enum ak0620a_dialect dialect, struct bytes name);
bool ak0620a_field_accepts(const struct ak0620a_field *field, struct bytes word);
void ak0620a_describe_field(const struct ak0620a_field *field, struct builder *text);
/* `value` has a word for each field, with one space between them. */
bool ak0620a_setting_accepts(const struct ak0620a_setting *setting, struct bytes value);
void ak0620a_describe_setting(const struct ak0620a_setting *setting, struct builder *text);
/* Whether `read` shows that the accepted value `written` took effect. */
bool ak0620a_setting_holds(const struct ak0620a_setting *setting, struct bytes written,
                           struct bytes read);
/* Text settings come back in double quotes. */
struct bytes ak0620a_unquote(struct bytes value);
