#include "bytes.h"

#include <ctype.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct bytes bytes_of(const char *text)
{
    return (struct bytes){(const uint8_t *)text, strlen(text)};
}

struct bytes bytes_from(struct bytes bytes, size_t offset)
{
    if (offset > bytes.size)
        offset = bytes.size;
    return offset ? (struct bytes){bytes.data + offset, bytes.size - offset} : bytes;
}

struct bytes bytes_slice(struct bytes bytes, size_t offset, size_t size)
{
    bytes = bytes_from(bytes, offset);
    if (size < bytes.size)
        bytes.size = size;
    return bytes;
}

static bool is_blank(uint8_t byte)
{
    return byte == ' ' || byte == '\t' || byte == '\r' || byte == '\n';
}

struct bytes bytes_trim(struct bytes bytes)
{
    while (bytes.size && is_blank(bytes.data[0]))
        bytes = bytes_from(bytes, 1);
    while (bytes.size && is_blank(bytes.data[bytes.size - 1]))
        bytes.size--;
    return bytes;
}

struct bytes bytes_split(struct bytes *rest, uint8_t separator)
{
    const uint8_t *found = rest->size ? memchr(rest->data, separator, rest->size) : NULL;
    struct bytes front = {rest->data, found ? (size_t)(found - rest->data) : rest->size};
    *rest = bytes_from(*rest, front.size + 1);
    return front;
}

bool bytes_equal(struct bytes a, struct bytes b)
{
    return a.size == b.size && (a.size == 0 || memcmp(a.data, b.data, a.size) == 0);
}

bool bytes_equal_any_case(struct bytes a, struct bytes b)
{
    if (a.size != b.size)
        return false;
    for (size_t i = 0; i < a.size; i++) {
        if (tolower(a.data[i]) != tolower(b.data[i]))
            return false;
    }
    return true;
}

bool bytes_is(struct bytes bytes, const char *text)
{
    return bytes_equal(bytes, bytes_of(text));
}

bool bytes_starts_with(struct bytes bytes, const char *text)
{
    return bytes_is(bytes_slice(bytes, 0, strlen(text)), text);
}

bool bytes_ends_with(struct bytes bytes, const char *text)
{
    size_t size = strlen(text);
    return bytes.size >= size && bytes_is(bytes_from(bytes, bytes.size - size), text);
}

static unsigned digit_value(uint8_t byte)
{
    if (byte >= '0' && byte <= '9')
        return byte - '0';
    byte |= 0x20;
    return byte >= 'a' && byte <= 'f' ? byte - 'a' + 10U : 16;
}

bool bytes_to_unsigned(struct bytes digits, unsigned base, uint64_t *value)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < digits.size; i++) {
        unsigned digit = digit_value(digits.data[i]);
        if (digit >= base || __builtin_mul_overflow(sum, base, &sum) ||
            __builtin_add_overflow(sum, digit, &sum))
            return false;
    }
    *value = sum;
    return digits.size > 0;
}

bool bytes_to_number(struct bytes text, double *value)
{
    char copy[64];
    if (text.size == 0 || text.size >= sizeof copy)
        return false;
    memcpy(copy, text.data, text.size);
    copy[text.size] = '\0';
    /* strtod alone would also take blanks, hex, "inf" and "nan". */
    if (strspn(copy, "0123456789+-.eE") != text.size)
        return false;
    char *end;
    *value = strtod(copy, &end);
    return *end == '\0' && isfinite(*value);
}

/* Storage is one byte longer than the capacity, for the NUL. */
static uint8_t *reserve(struct builder *builder, size_t size)
{
    if (size > builder->capacity - builder->size) {
        builder->overflowed = true;
        return NULL;
    }
    builder->size += size;
    builder->data[builder->size] = '\0';
    return builder->data + builder->size - size;
}

void builder_add(struct builder *builder, struct bytes bytes)
{
    uint8_t *place = reserve(builder, bytes.size);
    if (place && bytes.size)
        memcpy(place, bytes.data, bytes.size);
}

void builder_fill(struct builder *builder, uint8_t byte, size_t count)
{
    uint8_t *place = reserve(builder, count);
    if (place)
        memset(place, byte, count);
}

void builder_printf(struct builder *builder, const char *format, ...)
{
    size_t room = builder->capacity - builder->size;
    va_list arguments;
    va_start(arguments, format);
    int size = vsnprintf((char *)builder->data + builder->size, room + 1, format, arguments);
    va_end(arguments);
    if (size < 0 || (size_t)size > room)
        builder->overflowed = true;
    if (size > 0)
        builder->size += (size_t)size < room ? (size_t)size : room;
}

struct bytes builder_bytes(const struct builder *builder)
{
    return (struct bytes){builder->data, builder->overflowed ? 0 : builder->size};
}

const char *builder_text(const struct builder *builder)
{
    return (const char *)builder->data;
}
