#include "fields.h"

#include "text.h"

#include <string.h>

#define NUMBER_DIGITS 5
#define REAL_PARTS 100000
#define NAME_SIZE ((size_t)2 * SIOX_NAME_UNITS)

/* --- Bits and numbers --- */

static unsigned nibble(uint8_t hex_digit)
{
    return (hex_digit & 0xFU) + (hex_digit > '9' ? 9 : 0);
}

uint64_t siox_hex(struct bytes data, size_t offset, size_t size)
{
    uint64_t value = 0;
    for (size_t i = offset; i < offset + size; i++)
        value = value << 4 | nibble(data.data[i]);
    return value;
}

bool siox_bit(struct bytes digits, unsigned index)
{
    return nibble(digits.data[index / 4]) >> index % 4 & 1;
}

bool siox_bit_from_end(struct bytes digits, unsigned index)
{
    return nibble(digits.data[digits.size - 1 - index / 4]) >> index % 4 & 1;
}

uint64_t siox_bits(struct bytes digits)
{
    uint64_t bits = 0;
    for (size_t i = digits.size; i > 0; i--)
        bits = bits << 4 | nibble(digits.data[i - 1]);
    return bits;
}

void siox_put_bits(uint64_t bits, unsigned count, struct builder *data)
{
    for (unsigned shift = 0; shift < count; shift += 4)
        builder_fill(data, (uint8_t) "0123456789ABCDEF"[bits >> shift & 0xF], 1);
}

unsigned siox_count(struct bytes digits, unsigned index)
{
    return (unsigned)siox_hex(digits, (size_t)index * SIOX_COUNT_DIGITS, SIOX_COUNT_DIGITS);
}

const char *siox_run_time(struct bytes data, double *seconds)
{
    uint64_t hour = siox_hex(data, 4, 2);
    uint64_t minute = siox_hex(data, 6, 2);
    uint64_t second = siox_hex(data, 8, 2);
    if (hour > 23 || minute > 59 || second > 59)
        return "the controller sent an impossible run time";
    *seconds = (double)(((siox_hex(data, 0, 4) * 24 + hour) * 60 + minute) * 60 + second);
    return NULL;
}

const char *siox_timer(struct bytes data, unsigned index, double *seconds)
{
    static const unsigned unit_seconds[] = {1, 60, 3600};
    struct bytes timer = bytes_from(data, (size_t)index * 7);
    uint64_t unit = siox_hex(timer, 6, 1);
    if (timer.data[0] != '1')
        return "the timer is disabled";
    if (unit >= COUNT_OF(unit_seconds))
        return "the timer has an unknown unit";
    *seconds = (double)(siox_hex(timer, 1, NUMBER_DIGITS) * unit_seconds[unit]) / 10;
    return NULL;
}

const char *siox_counter(struct bytes data, unsigned index, double *count)
{
    struct bytes counter = bytes_from(data, (size_t)index * 6);
    if (counter.data[0] != '1')
        return "the counter is disabled";
    *count = (double)siox_hex(counter, 1, NUMBER_DIGITS);
    return NULL;
}

/* --- Ether integers and reals --- */

static const char wrong_base[] = "the digits do not fit number_base";

const char *siox_integer(struct bytes data, unsigned base, double *value)
{
    uint64_t number;
    if (!bytes_to_unsigned(data, base, &number))
        return wrong_base;
    *value = (double)number;
    return NULL;
}

const char *siox_real(struct bytes data, unsigned base, double *value)
{
    uint64_t whole;
    uint64_t fraction;
    if (!bytes_to_unsigned(bytes_slice(data, 1, NUMBER_DIGITS), base, &whole) ||
        !bytes_to_unsigned(bytes_from(data, 1 + NUMBER_DIGITS), base, &fraction) ||
        fraction >= REAL_PARTS)
        return wrong_base;
    int64_t parts = (int64_t)(whole * REAL_PARTS + fraction);
    bool negative = data.data[0] == '-' || data.data[0] == '1';
    *value = (double)(negative ? -parts : parts) / REAL_PARTS;
    return NULL;
}

bool siox_real_has_digit_sign(struct bytes data)
{
    return data.data[0] == '0' || data.data[0] == '1';
}

static void put_number(unsigned number, unsigned base, struct builder *data)
{
    builder_printf(data, base == 16 ? "%05X" : "%05u", number);
}

const char *siox_put_integer(double value, unsigned base, struct builder *data)
{
    if (!(value >= 0 && value <= SIOX_MAX_NUMBER) || value != (unsigned)value)
        return "it takes a whole number from 0 to 99999";
    put_number((unsigned)value, base, data);
    return NULL;
}

const char *siox_put_real(double value, unsigned base, bool digit_sign, struct builder *data)
{
    double rounded = (value < 0 ? -value : value) * REAL_PARTS + 0.5;
    if (!(rounded < (SIOX_MAX_NUMBER + 1.0) * REAL_PARTS))
        return "it takes a number from -99999.99999 to 99999.99999";
    uint64_t parts = (uint64_t)rounded;
    const char *signs = digit_sign ? "01" : "+-";
    builder_fill(data, (uint8_t)signs[value < 0 && parts > 0], 1);
    put_number((unsigned)(parts / REAL_PARTS), base, data);
    put_number((unsigned)(parts % REAL_PARTS), base, data);
    return NULL;
}

/* --- Times --- */

static unsigned days_in(unsigned year, unsigned month)
{
    static const uint8_t days[] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
    return days[month - 1] + (month == 2 && year % 4 == 0);
}

const char *siox_time(struct bytes data, struct builder *text)
{
    enum {
        YEAR,
        MONTH,
        DAY,
        WEEKDAY,
        HOUR,
        MINUTE,
        SECOND,
        FIELD_COUNT
    };
    static const char unset[] = "the controller holds no valid time";
    unsigned at[FIELD_COUNT];
    for (size_t i = 0; i < FIELD_COUNT; i++) {
        uint64_t field;
        if (!bytes_to_unsigned(bytes_slice(data, 2 * i, 2), 10, &field))
            return unset;
        at[i] = (unsigned)field;
    }
    if (at[MONTH] < 1 || at[MONTH] > 12 || at[DAY] < 1 || at[DAY] > days_in(at[YEAR], at[MONTH]) ||
        at[HOUR] > 23 || at[MINUTE] > 59 || at[SECOND] > 59)
        return unset;
    builder_printf(text, "20%02u-%02u-%02uT%02u:%02u:%02u", at[YEAR], at[MONTH], at[DAY], at[HOUR],
                   at[MINUTE], at[SECOND]);
    return NULL;
}

/* --- Text --- */

struct bytes siox_text(struct bytes data)
{
    while (data.size && data.data[data.size - 1] == '\0')
        data.size--;
    return data;
}

const char *siox_put_text(struct bytes text, struct builder *data)
{
    if (text.size > SIOX_TEXT_SIZE)
        return "it takes at most 50 characters";
    for (size_t i = 0; i < text.size; i++) {
        uint8_t byte = text.data[i];
        if (byte == '\0' || byte == '\r' || byte == '\n' || byte > 0x7F)
            return "it takes ASCII without NUL, CR and LF";
    }
    builder_add(data, text);
    builder_fill(data, '\0', SIOX_TEXT_SIZE - text.size);
    return NULL;
}

const char *siox_name(struct bytes data, struct builder *text)
{
    while (data.size >= 2 && data.data[data.size - 1] == '\0' &&
           (data.data[data.size - 2] == ' ' || data.data[data.size - 2] == '\0'))
        data.size -= 2;
    if (data.size && !text_convert("UTF-16LE", "UTF-8", data, text))
        return "the name is not valid UTF-16";
    return NULL;
}

const char *siox_put_name(struct bytes text, struct builder *data)
{
    for (size_t i = 0; i < text.size; i++) {
        if (text.data[i] < ' ')
            return "it takes no control characters";
    }
    if (bytes_ends_with(text, " "))
        return "it cannot end with a space, which is the controller's padding";
    struct builder units = BUILDER(NAME_SIZE);
    if (text.size && !text_convert("UTF-8", "UTF-16LE", text, &units))
        return "it takes at most 10 characters, of which one beyond U+FFFF counts as two";
    /* The controller might take these two bytes for the end, and the rest for a command. */
    if (memmem(units.data, units.size, "\r\n", 2))
        return "in UTF-16 it holds the bytes CR LF, which end a command";
    while (units.size < NAME_SIZE)
        builder_add(&units, BYTES(" \0"));
    builder_add(data, builder_bytes(&units));
    return NULL;
}

/* --- Identity and settings --- */

void siox_mac(struct bytes data, struct builder *text)
{
    for (size_t i = 0; i < data.size; i += 2)
        builder_printf(text, "%s%02X", i ? ":" : "", (unsigned)siox_hex(data, i, 2));
}

static bool is_digit(uint8_t byte)
{
    return byte >= '0' && byte <= '9';
}

/* The fields of the short form are not documented, so this looks for "1.20" in either form. */
struct siox_version siox_version(struct bytes data)
{
    for (size_t at = 0; at + 4 <= data.size; at++) {
        const uint8_t *text = data.data + at;
        if (!is_digit(text[0]) || text[1] != '.' || !is_digit(text[2]) || !is_digit(text[3]))
            continue;
        size_t start = at > 0 && data.data[at - 1] == 'V' ? at - 1 : at;
        size_t end = at;
        while (end < data.size && (is_digit(data.data[end]) || data.data[end] == '.'))
            end++;
        return (struct siox_version){
            .firmware = bytes_slice(data, start, end - start),
            .model = bytes_trim(siox_text(bytes_from(data, end))),
            .hundredths = nibble(text[0]) * 100 + nibble(text[2]) * 10 + nibble(text[3]),
        };
    }
    return (struct siox_version){0};
}

const char *siox_serial_settings(struct bytes data, struct siox_serial_settings *settings)
{
    static const char *const parities[] = {"none", "odd", "even"};
    unsigned speed = (unsigned)data.data[3] - '0';
    unsigned length = (unsigned)data.data[4] - '0';
    unsigned parity = (unsigned)data.data[5] - '0';
    unsigned stop = (unsigned)data.data[6] - '0';
    uint64_t tenths;
    if (speed > 4 || length > 1 || parity >= COUNT_OF(parities) || stop > 1 ||
        !bytes_to_unsigned(bytes_slice(data, 7, 4), 16, &tenths))
        return "the serial settings hold an unknown code";
    *settings = (struct siox_serial_settings){
        .baud = 2400U << speed,
        .data_bits = 7 + length,
        .parity = parities[parity],
        .stop_bits = 1 + stop,
        .timeout_ms = (unsigned)tenths * 100,
        .error_text = siox_text(bytes_slice(data, 11, 10)),
        .user_defined = data.data[21] == '1',
        .maker = siox_text(bytes_slice(data, 22, 40)),
        .kind = siox_text(bytes_slice(data, 62, 40)),
        .model = siox_text(bytes_slice(data, 102, 40)),
    };
    return NULL;
}
