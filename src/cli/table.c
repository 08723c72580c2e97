#include "table.h"

#include "alloc.h"
#include "text.h"

#include <stdarg.h>
#include <stdio.h>

enum {
    CELL_SIZE = 2000,
    WIDEST = 44, /* a longer cell pushes its own row aside, and not the whole column */
};

static size_t width_of(const char *text)
{
    size_t width = 0;
    uint32_t code;
    struct bytes rest = bytes_of(text);
    for (size_t size; (size = text_next(rest, &code)) != 0; rest = bytes_from(rest, size))
        width += (code >= 0x2E80 && code < 0xD7A4) || (code > 0xFF00 && code <= 0xFF60) ? 2 : 1;
    return width;
}

void table_add(struct table *table, const char *format, ...)
{
    char text[CELL_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    struct builder shown = BUILDER(CELL_SIZE);
    text_show_line(bytes_of(text), &shown);

    size_t width = width_of(builder_text(&shown));
    size_t *widest = &table->widths[table->count % table->columns];
    if (width > *widest && width <= WIDEST)
        *widest = width;
    if ((table->count & (table->count - 1)) == 0) /* full at each power of two */
        table->cells = alloc_resize(table->cells, (2 * table->count + 1) * sizeof *table->cells);
    table->cells[table->count++] = alloc_text(builder_text(&shown));
}

void table_print(struct table *table)
{
    size_t blanks = 2; /* owed, and only printed if text follows */
    for (size_t i = 0; i < table->count; i++) {
        size_t column = i % table->columns;
        size_t width = width_of(table->cells[i]);
        if (width) {
            printf("%*s%s", (int)blanks, "", table->cells[i]);
            blanks = 0;
        }
        blanks += 2 + (width < table->widths[column] ? table->widths[column] - width : 0);
        if (column + 1 == table->columns) {
            putchar('\n');
            blanks = 2;
        }
        free(table->cells[i]);
    }
    free(table->cells);
    *table = (struct table){.columns = table->columns};
}
