#include "protocol.h"

#include <stdio.h>

#define EOT 0x04

static const unsigned widths[] = {[UIO5144_BIT] = 1, [UIO5144_BYTE] = 8, [UIO5144_WORD] = 16};

static const char *const format_names[] = {"BINARY", "OCTAL", "DECIMAL", "HEX", "LOGICAL", "CODE"};

unsigned uio5144_first_line(struct uio5144_target target)
{
    return target.index * widths[target.size];
}

unsigned uio5144_width(struct uio5144_target target)
{
    unsigned left = UIO5144_LINES - uio5144_first_line(target);
    return left < widths[target.size] ? left : widths[target.size];
}

uint64_t uio5144_lines(struct uio5144_target target)
{
    return ((UINT64_C(1) << uio5144_width(target)) - 1) << uio5144_first_line(target);
}

struct uio5144_target uio5144_cover(uint64_t lines)
{
    unsigned first = (unsigned)__builtin_ctzll(lines);
    for (enum uio5144_size size = UIO5144_BIT;; size++) {
        struct uio5144_target target = {size, first / widths[size]};
        if (size == UIO5144_WORD || !(lines & ~uio5144_lines(target)))
            return target;
    }
}

struct uio5144_name uio5144_name(struct uio5144_target target)
{
    static const char *const patterns[] = {"BIT%02o", "BYTE%u", "WORD%u"};
    struct uio5144_name name;
    snprintf(name.text, sizeof name.text, patterns[target.size], target.index);
    return name;
}

const char *uio5144_format_name(enum uio5144_format format)
{
    return format_names[format];
}

void uio5144_encode_words(const uint16_t *words, size_t count, struct builder *message)
{
    builder_printf(message, "%zu", count);
    for (size_t i = 0; i < count; i++)
        builder_printf(message, ",%u", words[i]);
}

size_t uio5144_frame(struct bytes input)
{
    for (size_t i = 0; i < input.size; i++) {
        uint8_t byte = input.data[i];
        if (byte == '\r' || byte == '\n' || byte == EOT)
            return i + (bytes_starts_with(bytes_from(input, i), "\r\n") ? 2 : 1);
    }
    return 0;
}

struct bytes uio5144_text(struct bytes frame)
{
    if (frame.size && frame.data[frame.size - 1] == EOT)
        frame.size--;
    return bytes_trim(frame);
}

static bool decode_number(struct bytes text, int64_t *value)
{
    static const struct {
        const char *prefix;
        unsigned base;
    } forms[] = {{"#H", 16}, {"#Q", 8}, {"#B", 2}, {"-", 10}, {"+", 10}, {"", 10}};
    if (bytes_is(text, "LON") || bytes_is(text, "LOFF")) {
        *value = bytes_is(text, "LON");
        return true;
    }
    size_t form = 0;
    while (!bytes_starts_with(text, forms[form].prefix))
        form++;
    uint64_t magnitude;
    struct bytes digits = bytes_from(text, bytes_of(forms[form].prefix).size);
    if (!bytes_to_unsigned(digits, forms[form].base, &magnitude) || magnitude > INT32_MAX)
        return false;
    *value = forms[form].prefix[0] == '-' ? -(int64_t)magnitude : (int64_t)magnitude;
    return true;
}

const char *uio5144_decode_numbers(struct bytes frame, const struct uio5144_numbers *numbers)
{
    struct bytes rest = uio5144_text(frame);
    int64_t value;
    if (bytes_ends_with(rest, ","))
        return "a number is missing";
    if (numbers->led &&
        (!decode_number(bytes_trim(bytes_split(&rest, ',')), &value) || value != numbers->lead))
        return "the wrong count before the data";
    for (size_t i = 0; i < numbers->count; i++) {
        if (!decode_number(bytes_trim(bytes_split(&rest, ',')), &value))
            return "not a number";
        if (value < numbers->min || value > numbers->max)
            return "a number out of range";
        numbers->values[i] = (int32_t)value;
    }
    return rest.size ? "too many numbers" : NULL;
}

const char *uio5144_decode_identity(struct bytes frame, struct uio5144_identity *identity)
{
    struct bytes rest = uio5144_text(frame);
    struct bytes *fields[] = {&identity->manufacturer, &identity->model, &identity->serial,
                              &identity->firmware};
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        *fields[i] = bytes_trim(bytes_split(&rest, ','));
    int64_t number;
    if (rest.size || !identity->firmware.size || decode_number(identity->manufacturer, &number))
        return "not an identity";
    return NULL;
}

const char *uio5144_decode_format(struct bytes frame, enum uio5144_format *format)
{
    for (size_t i = 0; i < COUNT_OF(format_names); i++) {
        if (bytes_is(uio5144_text(frame), format_names[i])) {
            *format = (enum uio5144_format)i;
            return NULL;
        }
    }
    return "not a number format";
}

const char *uio5144_decode_play_state(struct bytes frame, enum uio5144_play_state *state)
{
    struct bytes text = uio5144_text(frame);
    if (bytes_is(text, "IDLE") || bytes_is(text, "IDEL"))
        *state = UIO5144_IDLE;
    else if (bytes_is(text, "STANDBY"))
        *state = UIO5144_STANDBY;
    else if (bytes_is(text, "RUNNING"))
        *state = UIO5144_RUNNING;
    else
        return "not the state of a play";
    return NULL;
}
