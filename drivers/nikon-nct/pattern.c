#include "pattern.h"

#include <stdio.h>

const char *nct_pattern_compile(struct nct_pattern *pattern, const char *source)
{
    int failure = regcomp(&pattern->regex, source, REG_EXTENDED);
    if (failure) {
        char cause[100];
        regerror(failure, &pattern->regex, cause, sizeof cause);
        snprintf(pattern->error, sizeof pattern->error,
                 "`pattern` is not a POSIX extended regular expression: %s", cause);
        return pattern->error;
    }
    pattern->compiled = true;
    if (pattern->regex.re_nsub == 1)
        return NULL;
    snprintf(pattern->error, sizeof pattern->error,
             "`pattern` has %zu groups; it needs exactly one, round the number, as in ([-+0-9.]+)",
             pattern->regex.re_nsub);
    return pattern->error;
}

void nct_pattern_release(void *pattern)
{
    struct nct_pattern *released = pattern;
    if (released->compiled)
        regfree(&released->regex);
}

/* Fixed-width formats put blanks round a number, and between its sign and its digits. */
static bool padded_to_number(struct bytes text, double *number)
{
    text = bytes_trim(text);
    size_t sign_size = bytes_starts_with(text, "-") || bytes_starts_with(text, "+");
    struct builder joined = BUILDER(64);
    builder_add(&joined, bytes_slice(text, 0, sign_size));
    builder_add(&joined, bytes_trim(bytes_from(text, sign_size)));
    return bytes_to_number(builder_bytes(&joined), number);
}

const char *nct_pattern_match(const struct nct_pattern *pattern, const char *text, double *number)
{
    regmatch_t match[2];
    if (regexec(&pattern->regex, text, COUNT_OF(match), match, 0) != 0 || match[1].rm_so < 0)
        return "the message does not match `pattern`";
    struct bytes group = bytes_slice(bytes_of(text), (size_t)match[1].rm_so,
                                     (size_t)(match[1].rm_eo - match[1].rm_so));
    return padded_to_number(group, number) ? NULL : "the group of `pattern` is not a number";
}
