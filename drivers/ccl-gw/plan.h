/* Which words go into which frame. */
#pragma once

#include "protocol.h"

struct ccl_gw_span {
    unsigned first;
    unsigned count;
};

/* An item is what no frame may split: a word, or a word and the next. Items are numbered in
 * address order, and a set of them is a `bool[CCL_GW_ITEMS]`. */
#define CCL_GW_ITEMS (2 * CCL_GW_WORDS)

/* The items from `begin` to just before `end` that are in the set, and the words that hold them. */
struct ccl_gw_batch {
    unsigned begin;
    unsigned end;
    struct ccl_gw_span span;
};

unsigned ccl_gw_item(struct ccl_gw_span span);
struct ccl_gw_span ccl_gw_item_span(unsigned item);
/* Moves `batch` (zeroed at first) on to the next frame's worth of the items below `limit`, taking
 * in up to `gap` unwanted words between two of them. False when no item is left. */
bool ccl_gw_next_batch(const bool *items, unsigned limit, unsigned gap, struct ccl_gw_batch *batch);
