/* cmocka, after the headers that it expects, and what every unit test shares. */
#pragma once

#include "bytes.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

/* $UNIT_TEST picks one test, so that tools/test can run and count each by itself. */
__attribute__((constructor)) static void unit_pick_test(void)
{
    cmocka_set_test_filter(getenv("UNIT_TEST"));
}

/* A test function, which cmocka passes a state that none here uses. */
#define TEST(name) static void name(__attribute__((unused)) void **state)

static inline void assert_bytes(struct bytes actual, struct bytes expected)
{
    assert_int_equal(actual.size, expected.size);
    assert_memory_equal(actual.data, expected.data, expected.size);
}

/* xorshift64: property tests are seeded, so that a failure repeats. `*seed` is not 0. */
static inline uint64_t unit_random(uint64_t *seed)
{
    *seed ^= *seed << 13;
    *seed ^= *seed >> 7;
    *seed ^= *seed << 17;
    return *seed;
}
