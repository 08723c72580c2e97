#include "plan.h"

unsigned ccl_gw_item(struct ccl_gw_span span)
{
    return 2 * span.first + span.count - 1;
}

struct ccl_gw_span ccl_gw_item_span(unsigned item)
{
    return (struct ccl_gw_span){item / 2, item % 2 + 1};
}

bool ccl_gw_next_batch(const bool *items, unsigned limit, unsigned gap, struct ccl_gw_batch *batch)
{
    unsigned item = batch->end;
    while (item < limit && !items[item])
        item++;
    if (item >= limit)
        return false;
    *batch = (struct ccl_gw_batch){item, item + 1, ccl_gw_item_span(item)};
    for (item++; item < limit; item++) {
        if (!items[item])
            continue;
        struct ccl_gw_span next = ccl_gw_item_span(item);
        unsigned offset = next.first - batch->span.first;
        if (offset > batch->span.count + gap || offset + next.count > CCL_GW_FRAME_WORDS)
            break;
        batch->span.count = offset + next.count;
        batch->end = item + 1;
    }
    return true;
}
