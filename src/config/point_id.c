/* Point ids as users write them. */
#include "point_id.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>

static const char *separator_of(const struct point_kind *kind)
{
    return kind->separator ? kind->separator : "";
}

const char *point_id_format(const struct driver *driver, struct point_id id,
                            char text[POINT_ID_SIZE])
{
    const struct point_kind *kind = &driver->points[id.kind];
    if (kind->count == 0)
        snprintf(text, POINT_ID_SIZE, "%s", kind->prefix);
    else if (kind->group)
        snprintf(text, POINT_ID_SIZE, "%s%d%s%d", kind->prefix,
                 kind->first + id.index / kind->group, separator_of(kind), id.index % kind->group);
    else
        snprintf(text, POINT_ID_SIZE, "%s%d", kind->prefix, kind->first + id.index);
    return text;
}

/* What follows the prefix: "3", or "3_5", "3.5" or "35" in a grouped kind. */
static bool parse_index(const struct point_kind *kind, struct bytes text, uint16_t *index)
{
    *index = 0;
    if (kind->count == 0 || text.size == 0)
        return kind->count == 0 && text.size == 0;
    struct bytes major = text;
    uint64_t minor = 0;
    if (kind->group) {
        struct bytes rest = text;
        if (*separator_of(kind)) {
            major = bytes_split(&rest, memchr(text.data, '.', text.size) ? '.' : *kind->separator);
        } else {
            major = bytes_slice(text, 0, text.size - 1);
            rest = bytes_from(text, major.size);
        }
        if (!bytes_to_unsigned(rest, 10, &minor) || minor >= kind->group)
            return false;
    }
    uint64_t number;
    if (!bytes_to_unsigned(major, 10, &number) || number < kind->first || number > UINT16_MAX)
        return false;
    number = (number - kind->first) * (kind->group ? kind->group : 1) + minor;
    *index = (uint16_t)number;
    return number < kind->count;
}

static bool parse_id(const struct driver *driver, struct bytes text, struct point_id *id)
{
    for (const struct point_kind *kind = driver->points; kind && kind->prefix; kind++) {
        size_t size = strlen(kind->prefix);
        id->kind = (uint16_t)(kind - driver->points);
        if (text.size >= size && strncasecmp((const char *)text.data, kind->prefix, size) == 0 &&
            parse_index(kind, bytes_from(text, size), &id->index))
            return true;
    }
    return false;
}

bool point_id_parse(const struct driver *driver, const char *text, struct point_id *id)
{
    return parse_id(driver, bytes_of(text), id);
}

bool point_range_parse(const struct driver *driver, const char *text, struct point_range *range)
{
    const char *dots = strstr(text, "..");
    size_t size = dots ? (size_t)(dots - text) : strlen(text);
    if (!parse_id(driver, bytes_slice(bytes_of(text), 0, size), &range->first))
        return false;
    range->last = range->first.index;
    if (!dots)
        return true;

    const struct point_kind *kind = &driver->points[range->first.kind];
    struct bytes end = bytes_of(dots + 2);
    struct point_id last;
    uint64_t minor;
    if (parse_id(driver, end, &last) && last.kind == range->first.kind)
        range->last = last.index;
    else if (*separator_of(kind) && bytes_to_unsigned(end, 10, &minor) && minor < kind->group)
        range->last = (uint16_t)(range->first.index - range->first.index % kind->group + minor);
    else if (!parse_index(kind, end, &range->last))
        return false;
    return kind->count > 0 && range->last >= range->first.index;
}

struct point_range point_range_of_kind(const struct driver *driver, const struct point_kind *kind)
{
    return (struct point_range){{(uint16_t)(kind - driver->points), 0},
                                (uint16_t)(kind->count ? kind->count - 1 : 0)};
}

void point_range_format(const struct driver *driver, struct point_range range,
                        struct builder *output)
{
    char text[POINT_ID_SIZE];
    builder_printf(output, "%s", point_id_format(driver, range.first, text));
    if (range.last == range.first.index)
        return;
    point_id_format(driver, (struct point_id){range.first.kind, range.last}, text);
    builder_printf(output, "..%s", text + strlen(driver->points[range.first.kind].prefix));
}
