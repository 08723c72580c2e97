#include "doubt.h"

#include <ctype.h>
#include <string.h>

static const char *const odd_spaces[] = {"\u3000", "\u00A0"};
static const char *const odd_quotes[] = {"\u201C", "\u201D", "\u2018",
                                         "\u2019", "\u201E", "\uFF02"};

static const char *find_stray(const char *text)
{
    for (size_t i = 0; i < COUNT_OF(odd_quotes); i++) {
        if (bytes_starts_with(bytes_of(text), odd_quotes[i]))
            return problems_hint(odd_quotes[i]);
    }
    for (size_t i = 0; i < COUNT_OF(odd_spaces); i++) {
        const char *space = odd_spaces[i];
        if (bytes_starts_with(bytes_of(text), space) || bytes_ends_with(bytes_of(text), space))
            return problems_hint(space);
        for (const char *at = strstr(text, space); at; at = strstr(at + 1, space)) {
            const char *after = at + strlen(space);
            if (after[0] == '#' && !isdigit((uint8_t)after[1]))
                return " (a comment starts only after a plain space, so this one is part of it)";
        }
    }
    return NULL;
}

/* ${NAME} anywhere, or $NAME as the whole or as a first folder. */
static bool holds_variable(const char *text)
{
    size_t letters = text[0] == '$' ? strspn(text + 1, "ABCDEFGHIJKLMNOPQRSTUVWXYZ_") : 0;
    return strstr(text, "${") || (letters && (!text[letters + 1] || text[letters + 1] == '/'));
}

/* As in `{label: Start，writable：false}`, which sets only the label. */
static bool holds_key(const char *text, const char *key)
{
    for (const char *at = strstr(text, key); at; at = strstr(at + 1, key)) {
        struct bytes after = bytes_of(at + strlen(key));
        if (at > text && (at[-1] == ' ' || at[-1] == ',' || (uint8_t)at[-1] >= 0x80) &&
            (bytes_starts_with(after, ":") || bytes_starts_with(after, "\uFF1A")))
            return true;
    }
    return false;
}

static bool holds_any_key(const char *text, const struct section *sections)
{
    for (const struct section *section = sections; section->target; section++) {
        for (const struct option *option = section->table; option && option->name; option++) {
            if (holds_key(text, option->name))
                return true;
        }
    }
    return false;
}

/* `check` never shows a secret, so nobody would see what became of it. */
static const char *doubt_secret(const struct node *node)
{
    if (node->folded)
        return " (the next line is indented further, which makes it part of the text)";
    if (node->unused_anchor)
        return " (the & before it starts an anchor, which cuts a word off)";
    const char *hint = problems_hint(node->text);
    return *hint ? hint : NULL;
}

static const char *doubt_unquoted(const struct option *option, const struct node *node,
                                  const struct section *sections)
{
    bool secret = option->type == OPTION_SECRET;
    if (node->comment && (secret || isdigit((uint8_t)node->comment)))
        return " (the # after it starts a comment, which cuts it off)";
    if (holds_variable(node->text))
        return " (variables are not expanded)";
    if (option->type == OPTION_PATH && node->text[0] == '~')
        return " (~ is not expanded: write the whole path)";
    if (holds_any_key(node->text, sections))
        return " (it holds another key: that needs a plain comma or a line of its own, and a plain "
               "colon and space)";
    const char *stray = find_stray(node->text);
    return stray || !secret ? stray : doubt_secret(node);
}

static bool holds_control(const char *text)
{
    while ((uint8_t)*text >= ' ')
        text++;
    return *text != '\0';
}

void doubt_check(struct problems *problems, const struct option *option, const struct node *node,
                 const struct section *sections)
{
    bool exact = option->type == OPTION_SECRET || option->type == OPTION_PATH;
    if (node->kind != NODE_SCALAR || !*node->text || !(exact || option->type == OPTION_TEXT))
        return;
    const char *doubt = node->quoted ? NULL : doubt_unquoted(option, node, sections);
    if (doubt)
        problems_add(problems, node->at, "%s is unclear%s; if it is meant, quote it", option->name,
                     doubt);
    else if (exact && holds_control(node->text))
        problems_add(problems, node->at,
                     "%s holds a line break or control character (| and > end with one, and \\ "
                     "makes one in double quotes): put it in single quotes",
                     option->name);
}
