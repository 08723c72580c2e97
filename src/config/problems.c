#include "problems.h"

#include "text.h"

#include <stdio.h>
#include <string.h>

enum {
    MAX_PROBLEMS = 1000,
    MAX_RAISED = 100000,
    MESSAGE_SIZE = 1400,
};

struct problem {
    struct position at;
    char *message;
};

static bool is_after(struct position a, struct position b)
{
    return a.line > b.line || (a.line == b.line && a.column > b.column);
}

void problems_add(struct problems *problems, struct position at, const char *format, ...)
{
    problems->raised++;
    if (problems->count == MAX_PROBLEMS)
        return;
    char message[MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    size_t place = problems->count;
    while (place > 0 && is_after(problems->items[place - 1].at, at))
        place--;
    /* An alias or a range brings the same mistake up many times. */
    for (size_t i = place; i > 0 && !is_after(at, problems->items[i - 1].at); i--) {
        if (strcmp(problems->items[i - 1].message, message) == 0)
            return;
    }
    size_t size = sizeof *problems->items;
    problems->items = alloc_resize(problems->items, (problems->count + 1) * size);
    memmove(problems->items + place + 1, problems->items + place, (problems->count - place) * size);
    problems->items[place] = (struct problem){at, alloc_text(message)};
    problems->count++;
}

bool problems_overflowed(const struct problems *problems)
{
    return problems->count == MAX_PROBLEMS || problems->raised >= MAX_RAISED;
}

void problems_report(struct problems *problems, const char *path, void (*report)(const char *line))
{
    for (size_t i = 0; i < problems->count; i++) {
        const struct problem *problem = &problems->items[i];
        struct builder line = BUILDER(2 * MESSAGE_SIZE);
        builder_printf(&line, "%s:%u:%u: ", path, problem->at.line, problem->at.column);
        text_show_line(bytes_of(problem->message), &line);
        if (i + 1 == problems->count && problems_overflowed(problems))
            builder_printf(&line, " (and there are too many errors to go on)");
        report(builder_text(&line));
        free(problem->message);
    }
    free(problems->items);
    *problems = (struct problems){0};
}

void suggestion_consider(struct suggestion *suggestion, const char *valid)
{
    size_t distance = text_distance(suggestion->wrong, valid);
    if (suggestion->nearest[0] && distance >= suggestion->distance)
        return;
    suggestion->distance = distance;
    snprintf(suggestion->nearest, sizeof suggestion->nearest, "%s", valid);
}

const char *problems_hint(const char *text)
{
    uint32_t character;
    struct bytes rest = bytes_of(text);
    for (size_t size; (size = text_next(rest, &character)) != 0; rest = bytes_from(rest, size)) {
        if (character == 0x3000)
            return " (it holds a full-width space: use plain spaces)";
        if (character == 0xA0 || character == 0xFEFF || (character >= 0x2000 && character < 0x2010))
            return " (it holds a no-break or invisible space: use plain spaces)";
        if (character > 0xFF00 && character <= 0xFF5E)
            return " (it holds full-width characters: type them half-width)";
        if (character >= 0x2018 && character <= 0x201F)
            return " (it holds smart quotes: use \" or ')";
        if (character == 0x2212 || (character >= 0x2010 && character <= 0x2015))
            return " (it holds a typographic dash: use -)";
    }
    return "";
}
