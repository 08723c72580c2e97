/* The number in an instrument's text, found by a POSIX extended regex with one group. */
#pragma once

#include "bytes.h"

#include <regex.h>

/* A zeroed one is safe to release. */
struct nct_pattern {
    regex_t regex;
    bool compiled;
    char error[200];
};

/* Returns NULL, or why it is no pattern, which lives in `pattern`. */
const char *nct_pattern_compile(struct nct_pattern *pattern, const char *source);
void nct_pattern_release(void *pattern);
/* Returns NULL, or why the text gives no number. */
const char *nct_pattern_match(const struct nct_pattern *pattern, const char *text, double *number);
