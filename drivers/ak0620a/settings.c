#include "settings.h"

#include <ctype.h>
#include <inttypes.h>
#include <string.h>

/* clang-format off */
#define NUMBER(min, max) {AK0620A_FIELD_NUMBER, (min), (max)}
#define KEEPING(min, max) {AK0620A_FIELD_KEEPING, (min), (max)}
#define CHOICE(words) {AK0620A_FIELD_CHOICE, 0, 0, (words)}
#define MASK(size, digits) {AK0620A_FIELD_MASK, 0, (size), (digits)}
#define TEXT(size) {AK0620A_FIELD_TEXT, 0, (size)}
#define ADDRESS {AK0620A_FIELD_ADDRESS}
#define FILTER {AK0620A_FIELD_FILTER}
#define FLAG CHOICE("0 1")

/* One RS-232C command reads it, and with arguments sets it. */
#define STORED(name, flags, ...) {name, name, name, AK0620A_ON_RS232 | (flags), 0, {__VA_ARGS__}}
#define PAIRED(name, flags, channels, ...)                                                         \
    {name, name "-get", name "-set", (flags), (channels), {__VA_ARGS__}}
#define READING(name, flags) {name, name, NULL, (flags)}
/* clang-format on */

const struct ak0620a_setting ak0620a_settings[] = {
    {"version", NULL, NULL, AK0620A_ON_RS232},
    {"rs-mode",
     NULL,
     "rs-mode",
     AK0620A_ON_RS232,
     0,
     {CHOICE("8N1 8N2 8O1 8O2 8E1 8E2 7N1 7N2 7O1 7O2 7E1 7E2")}},
    {"rs-speed",
     NULL,
     "rs-speed",
     AK0620A_ON_RS232,
     0,
     {CHOICE("1200 2400 4800 9600 19200 38400")}},

    STORED("di-filter", 0, NUMBER(0, 30)),
    STORED("di-onhold-tm", 0, NUMBER(0, 999)),
    STORED("di-cnt-mode", 0, NUMBER(0, 3)),
    STORED("di-cnt-max", 0, NUMBER(1, AK0620A_COUNT_MAX)),
    STORED("do-act-mode", AK0620A_SWITCHES, MASK(2, "012-")),
    STORED("do-memory", AK0620A_SWITCHES, FLAG),
    STORED("do-moment-tm", AK0620A_SWITCHES, {AK0620A_FIELD_SECONDS, 0, 6553}),
    STORED("ai-filter", 0, NUMBER(0, 3)),
    STORED("ai-range", 0, MASK(12, "012345679")),
    PAIRED("ai-linkcnv", AK0620A_ON_RS232, 3, NUMBER(1, 65535)),
    STORED("ao-memory", 0, FLAG),
    PAIRED("io-name", AK0620A_ON_RS232 | AK0620A_ECHOES, 18, TEXT(8)),
    {"wdog-do-tm",
     "wdog-do-tm-set",
     "wdog-do-tm-set",
     AK0620A_ON_RS232 | AK0620A_SWITCHES,
     0,
     {KEEPING(0, 2), KEEPING(1, 32400)}},
    STORED("wdog-do-config", AK0620A_SWITCHES, NUMBER(0, 2), KEEPING(1, 32400), MASK(2, "012")),
    STORED("boot-do-config", AK0620A_SWITCHES, FLAG, KEEPING(1, 3600), MASK(2, "012")),
    STORED("log-start", 0, FLAG),
    STORED("log-config", 0, FLAG, NUMBER(0, UINT32_MAX), NUMBER(0, UINT32_MAX)),
    STORED("log-config2", 0, NUMBER(1, 720)),

    STORED("machine-name", 0, TEXT(31)),
    STORED("machine-id", AK0620A_SECRET, TEXT(31)),
    STORED("usrname", 0, TEXT(8)),
    STORED("passwd", AK0620A_SECRET, TEXT(8)),
    STORED("usrlogin-free", 0, FLAG),
    STORED("usrwebctl-perm", 0, FLAG),
    STORED("adm-usrname", 0, TEXT(15)),
    STORED("adm-passwd", AK0620A_SECRET, TEXT(15)),
    STORED("ip", 0, ADDRESS),
    STORED("netmask", 0, {AK0620A_FIELD_NETMASK}),
    STORED("gateway", 0, ADDRESS),
    STORED("dns1", 0, ADDRESS),
    STORED("dns2", 0, ADDRESS),
    STORED("dns3", 0, ADDRESS),
    STORED("dns-chk-tm", 0, NUMBER(1, 9999)),
    STORED("ipfilter1", 0, FILTER),
    STORED("ipfilter2", 0, FILTER),
    STORED("ipfilter3", 0, FILTER),
    STORED("evtfilter-ip", 0, FLAG),
    STORED("evtfilter-cmd", 0, FLAG),
    STORED("http-port", 0, NUMBER(0, 65535)),
    STORED("ctl-port", 0, NUMBER(0, 65535)),
    STORED("ctl-tcp-enable", 0, FLAG),
    STORED("frame-format", 0, NUMBER(0, 2)),
    STORED("frame-aichanels", 0, NUMBER(1, 12)),
    STORED("frame-data-delim", 0, CHOICE("0 1310 13 10")),
    STORED("frame-scramble", 0, FLAG),
    STORED("event-mode", 0, NUMBER(0, 2)),
    STORED("event-di-trig", 0, MASK(2, "0123-")),
    STORED("event-do-trig", 0, MASK(2, "0123-")),
    STORED("event-ai-trig", 0, MASK(12, "01-")),
    STORED("event-ao-trig", 0, MASK(2, "01-")),
    STORED("event-aitrig-val", 0, NUMBER(0, 65535)),
    STORED("event-detec-tm", 0, NUMBER(0, 1000)),
    STORED("event-packets", 0, CHOICE("3 5 10 70")),
    STORED("event-packets-tm", 0, NUMBER(1, 60)),
    STORED("event-alive-tm", 0, NUMBER(0, 9999)),
    STORED("event-addr-type", 0, FLAG),
    STORED("event-ip", 0, ADDRESS),
    STORED("event-host", 0, TEXT(47)),
    STORED("event-dyn-dns", 0, FLAG),
    STORED("event-port", 0, NUMBER(0, 65535)),

    PAIRED("dio-event-trigger", AK0620A_ON_LAN, 0, MASK(2, "0123-"), MASK(2, "0123-")),
    PAIRED("aio-event-trigger", AK0620A_ON_LAN, 0, NUMBER(0, 65535), NUMBER(0, 1000),
           MASK(12, "01-"), MASK(2, "01-")),
    PAIRED("keep-alive-tm", AK0620A_ON_LAN, 0, NUMBER(0, 9999)),
    PAIRED("wdog-do-tm", AK0620A_ON_LAN | AK0620A_SWITCHES, 0, NUMBER(0, 2), KEEPING(1, 32400)),
    {"msg1", "msg1-get", NULL, AK0620A_ON_LAN},
    {"ifconfig", "ifconfig-get", NULL, AK0620A_ON_LAN},

    READING("din", AK0620A_ON_LAN | AK0620A_ON_RS232),
    READING("dcin", AK0620A_ON_LAN | AK0620A_ON_RS232),
    READING("ain", AK0620A_ON_LAN | AK0620A_ON_RS232),
    READING("dout", AK0620A_ON_RS232),
    READING("aout", AK0620A_ON_RS232),
    {"docnf", "docnf", NULL, AK0620A_ON_RS232, AK0620A_CHANNELS},
    {0},
};

static bool is_named(const struct ak0620a_setting *setting, struct bytes name)
{
    if (name.size != strlen(setting->name))
        return false;
    for (size_t i = 0; i < name.size; i++) {
        if (setting->name[i] != (name.data[i] == '_' ? '-' : tolower(name.data[i])))
            return false;
    }
    return true;
}

const struct ak0620a_setting *ak0620a_find_setting(enum ak0620a_dialect dialect, struct bytes name)
{
    for (const struct ak0620a_setting *setting = ak0620a_settings; setting->name; setting++) {
        if (setting->flags & 1U << dialect && is_named(setting, name))
            return setting;
    }
    return NULL;
}

/* Without leading zeros, which the device might take for octal. */
static bool parse_number(struct bytes word, uint32_t min, uint32_t max, uint64_t *value)
{
    return bytes_to_unsigned(word, 10, value) && *value >= min && *value <= max &&
           (word.size == 1 || word.data[0] != '0');
}

static bool is_address(const struct ak0620a_field *field, struct bytes word)
{
    uint32_t address = 0;
    if (bytes_ends_with(word, "."))
        return false;
    for (int i = 0; i < 4; i++) {
        struct bytes part = bytes_split(&word, '.');
        uint64_t value = 0;
        if (!(field->kind == AK0620A_FIELD_FILTER && bytes_is(part, "*")) &&
            !parse_number(part, 0, 255, &value))
            return false;
        address = address << 8 | (uint32_t)value;
    }
    bool contiguous = (~address & (~address + 1)) == 0;
    return word.size == 0 && (field->kind != AK0620A_FIELD_NETMASK || contiguous);
}

static bool is_choice(const struct ak0620a_field *field, struct bytes word)
{
    for (struct bytes rest = bytes_of(field->allowed); rest.size;) {
        if (bytes_equal(bytes_split(&rest, ' '), word))
            return true;
    }
    return false;
}

static bool is_mask(const struct ak0620a_field *field, struct bytes word)
{
    for (size_t i = 0; i < word.size; i++) {
        if (!memchr(field->allowed, word.data[i], strlen(field->allowed)))
            return false;
    }
    return word.size == field->max;
}

static bool is_tenths(struct bytes word)
{
    return word.size == 3 && isdigit(word.data[0]) && word.data[1] == '.' &&
           isdigit(word.data[2]) && !bytes_is(word, "0.0");
}

bool ak0620a_field_accepts(const struct ak0620a_field *field, struct bytes word)
{
    uint64_t value;
    switch (field->kind) {
    case AK0620A_FIELD_NUMBER:
        return parse_number(word, field->min, field->max, &value);
    case AK0620A_FIELD_KEEPING:
        return bytes_is(word, "-1") || parse_number(word, field->min, field->max, &value);
    case AK0620A_FIELD_SECONDS:
        return is_tenths(word) || parse_number(word, field->min, field->max, &value);
    case AK0620A_FIELD_CHOICE:
        return is_choice(field, word);
    case AK0620A_FIELD_MASK:
        return is_mask(field, word);
    case AK0620A_FIELD_TEXT:
        return ak0620a_is_word(word) && word.size <= field->max;
    default:
        return is_address(field, word);
    }
}

void ak0620a_describe_field(const struct ak0620a_field *field, struct builder *text)
{
    switch (field->kind) {
    case AK0620A_FIELD_NUMBER:
    case AK0620A_FIELD_KEEPING:
    case AK0620A_FIELD_SECONDS:
        builder_printf(text, "%" PRIu32 " to %" PRIu32 "%s", field->min, field->max,
                       field->kind == AK0620A_FIELD_KEEPING   ? " (or -1 to keep it)"
                       : field->kind == AK0620A_FIELD_SECONDS ? " (or 0.1 to 9.9)"
                                                              : "");
        break;
    case AK0620A_FIELD_CHOICE:
        builder_printf(text, "one of %s", field->allowed);
        break;
    case AK0620A_FIELD_MASK:
        builder_printf(text, "%" PRIu32 " characters out of %s", field->max, field->allowed);
        break;
    case AK0620A_FIELD_TEXT:
        builder_printf(text, "1 to %" PRIu32 " " AK0620A_TEXT_RULE, field->max);
        break;
    case AK0620A_FIELD_NETMASK:
        builder_printf(text, "a netmask such as 255.255.255.0");
        break;
    default:
        builder_printf(text, "an IPv4 address%s",
                       field->kind == AK0620A_FIELD_FILTER ? ", with * for any number" : "");
    }
}

static size_t field_count(const struct ak0620a_setting *setting)
{
    size_t count = 0;
    while (count < AK0620A_SETTING_FIELDS && setting->fields[count].kind != AK0620A_FIELD_NONE)
        count++;
    return count;
}

/* An I/O name is cleared by NULLCLEAR, and then reads as NULL, which cannot be set. */
static bool is_io_name(const struct ak0620a_setting *setting)
{
    return setting->flags & AK0620A_ECHOES;
}

bool ak0620a_setting_accepts(const struct ak0620a_setting *setting, struct bytes value)
{
    if (!setting->set || bytes_ends_with(value, " "))
        return false;
    if (is_io_name(setting) && (bytes_is(value, "NULL") || bytes_is(value, "NULLCLEAR")))
        return bytes_is(value, "NULLCLEAR");
    for (size_t i = 0; i < field_count(setting); i++) {
        if (!ak0620a_field_accepts(&setting->fields[i], bytes_split(&value, ' ')))
            return false;
    }
    return value.size == 0;
}

void ak0620a_describe_setting(const struct ak0620a_setting *setting, struct builder *text)
{
    for (size_t i = 0; i < field_count(setting); i++) {
        builder_add(text, bytes_of(i ? ", a space, " : ""));
        ak0620a_describe_field(&setting->fields[i], text);
    }
    if (is_io_name(setting))
        builder_printf(text, " other than NULL, or NULLCLEAR for none");
}

static bool field_holds(const struct ak0620a_field *field, struct bytes written, struct bytes read)
{
    double wanted;
    double actual;
    if (field->kind == AK0620A_FIELD_KEEPING && bytes_is(written, "-1"))
        return true;
    if (field->kind == AK0620A_FIELD_SECONDS)
        return bytes_to_number(written, &wanted) && bytes_to_number(read, &actual) &&
               wanted == actual;
    if (field->kind != AK0620A_FIELD_MASK || written.size != read.size)
        return bytes_equal(written, read);
    for (size_t i = 0; i < written.size; i++) {
        if (written.data[i] != '-' && written.data[i] != read.data[i])
            return false;
    }
    return true;
}

bool ak0620a_setting_holds(const struct ak0620a_setting *setting, struct bytes written,
                           struct bytes read)
{
    if (is_io_name(setting) && bytes_is(written, "NULLCLEAR"))
        return bytes_is(read, "NULL");
    for (size_t i = 0; i < field_count(setting); i++) {
        struct bytes word = bytes_split(&written, ' ');
        if (!field_holds(&setting->fields[i], word, bytes_split(&read, ' ')))
            return false;
    }
    return true;
}

struct bytes ak0620a_unquote(struct bytes value)
{
    if (value.size >= 2 && bytes_starts_with(value, "\"") && bytes_ends_with(value, "\""))
        return bytes_slice(value, 1, value.size - 2);
    return value;
}
