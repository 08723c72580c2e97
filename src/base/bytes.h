/* Views of bytes that may hold NUL, the numbers in them, and a bounded frame builder. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define PRINTF_LIKE(string, first) __attribute__((format(printf, string, first)))

/* Borrows its bytes. */
struct bytes {
    const uint8_t *data;
    size_t size;
};

/* A string literal, embedded NULs included. */
#define BYTES(literal) ((struct bytes){(const uint8_t *)(literal), sizeof(literal) - 1})

struct bytes bytes_of(const char *text);
/* Both cut the range to what exists. */
struct bytes bytes_slice(struct bytes bytes, size_t offset, size_t size);
struct bytes bytes_from(struct bytes bytes, size_t offset);
/* Without the leading and trailing spaces, tabs, CR and LF. */
struct bytes bytes_trim(struct bytes bytes);
/* Takes what stands before the next `separator` (or all) off the front, and the separator. */
struct bytes bytes_split(struct bytes *rest, uint8_t separator);
bool bytes_equal(struct bytes a, struct bytes b);
bool bytes_equal_any_case(struct bytes a, struct bytes b); /* of ASCII letters */
bool bytes_is(struct bytes bytes, const char *text);
bool bytes_starts_with(struct bytes bytes, const char *text);
bool bytes_ends_with(struct bytes bytes, const char *text);
/* The value of one or more digits in base 2 to 16. False for anything else, or on overflow. */
bool bytes_to_unsigned(struct bytes digits, unsigned base, uint64_t *value);
/* A finite decimal number with optional sign, fraction and exponent; nothing else. */
bool bytes_to_number(struct bytes text, double *value);

/* Appends into storage that the caller owns. What does not fit sets `overflowed`. */
struct builder {
    uint8_t *data;
    size_t capacity;
    size_t size;
    bool overflowed;
};

/* A builder over `capacity` bytes of the enclosing block's stack. */
#define BUILDER(capacity) ((struct builder){(uint8_t[(capacity) + 1]){0}, (capacity), 0, false})

void builder_add(struct builder *builder, struct bytes bytes);
void builder_fill(struct builder *builder, uint8_t byte, size_t count);
void builder_printf(struct builder *builder, const char *format, ...) PRINTF_LIKE(2, 3);
/* Empty after an overflow, so that a cut frame is never sent. */
struct bytes builder_bytes(const struct builder *builder);
/* What fitted, NUL-terminated. */
const char *builder_text(const struct builder *builder);
