/* Records, counters, and the event ids that are reserved in one. */
#include "spool_private.h"

#include "alloc.h"
#include "clock.h"

#include <inttypes.h>
#include <string.h>

#define EVENT_ID_RECORD "event_id"
/* The floor gains a block in 66 ms, so a reservation never runs far ahead of it. */
#define IDS_PER_MS 1000
#define EVENT_ID_BLOCK 65536
/* The year 2200. A later clock is wrong, and would use up the ids below 2^53. */
#define LAST_PLAUSIBLE_MS 7258118400000

struct spool_record {
    char *value;
    size_t size;
    bool changed;
    char name[];
};

/* Where the record is, or belongs. */
static size_t locate(const struct spool_records *records, const char *name, bool *found)
{
    size_t low = 0;
    for (size_t high = records->count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (strcmp(records->sorted[middle]->name, name) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    *found = low < records->count && strcmp(records->sorted[low]->name, name) == 0;
    return low;
}

static struct bytes value_of(const struct spool_record *record)
{
    return (struct bytes){(const uint8_t *)record->value, record->size};
}

/* A deleted record keeps its entry, so that a failed deletion can be written again. */
static struct spool_record *put(struct spool_records *records, const char *name, struct bytes value)
{
    bool found;
    size_t position = locate(records, name, &found);
    if (!found) {
        size_t name_size = strlen(name) + 1;
        struct spool_record *added = alloc_zeroed(sizeof *added + name_size);
        memcpy(added->name, name, name_size);
        records->sorted = alloc_resize(records->sorted, (records->count + 1) * sizeof added);
        memmove(&records->sorted[position + 1], &records->sorted[position],
                (records->count++ - position) * sizeof added);
        records->sorted[position] = added;
    }
    struct spool_record *record = records->sorted[position];
    char *copy = alloc_bytes(value);
    free(record->value);
    records->size += (int64_t)value.size - (int64_t)record->size;
    record->value = copy;
    record->size = value.size;
    return record;
}

struct bytes spool_record(const struct spool *spool, const char *name)
{
    bool found;
    size_t position = locate(&spool->records, name, &found);
    return found ? value_of(spool->records.sorted[position]) : BYTES("");
}

void spool_set_record(struct spool *spool, const char *name, struct bytes value)
{
    if (bytes_equal(value, spool_record(spool, name)))
        return;
    put(&spool->records, name, value)->changed = true;
    spool_write_within(spool, 0);
}

void spool_each_record(const struct spool *spool, void (*visit)(void *context, const char *name),
                       void *context)
{
    for (size_t i = 0; i < spool->records.count; i++) {
        if (spool->records.sorted[i]->size)
            visit(context, spool->records.sorted[i]->name);
    }
}

int64_t spool_counter(const struct spool *spool, const char *name, int64_t otherwise)
{
    uint64_t value;
    if (!bytes_to_unsigned(spool_record(spool, name), 10, &value) || value > INT64_MAX)
        return otherwise;
    return (int64_t)value;
}

void spool_set_counter(struct spool *spool, const char *name, int64_t value)
{
    struct builder digits = BUILDER(20);
    builder_printf(&digits, "%" PRId64, value);
    spool_set_record(spool, name, builder_bytes(&digits));
}

void spool_records_collect(struct spool_records *records, struct list *changes)
{
    for (size_t i = 0; i < records->count; i++) {
        struct spool_record *record = records->sorted[i];
        if (!record->changed)
            continue;
        record->changed = false;
        struct spool_row row = {.name = record->name, .body = value_of(record)};
        list_append(changes, &store_item_new(STORE_RECORD, 0, &row)->node);
    }
}

void spool_records_touch(struct spool_records *records)
{
    for (size_t i = 0; i < records->count; i++)
        records->sorted[i]->changed = true;
}

void spool_records_free(struct spool_records *records)
{
    for (size_t i = 0; i < records->count; i++) {
        free(records->sorted[i]->value);
        free(records->sorted[i]);
    }
    free(records->sorted);
}

/* --- Event ids. The stored mark covers a clock that is wrong, and the clock's floor covers a mark
 * that is lost or could not be written. A run cannot know which befell the one before it, so it
 * starts above both. --- */

int64_t spool_id_floor(void)
{
    int64_t now_ms = clock_epoch_ms();
    return now_ms > 0 && now_ms < LAST_PLAUSIBLE_MS ? now_ms * IDS_PER_MS : 0;
}

static void reserve_event_ids(struct spool *spool)
{
    if (!spool->event_id_dated && clock_is_set()) {
        spool->event_id_dated = true;
        int64_t floor = spool_id_floor();
        if (spool->event_id < floor)
            spool->event_id = floor;
    }
    if (spool->reserved_event_id - spool->event_id > EVENT_ID_BLOCK / 2)
        return;
    spool->reserved_event_id = spool->event_id + EVENT_ID_BLOCK;
    spool_set_counter(spool, EVENT_ID_RECORD, spool->reserved_event_id);
}

int64_t spool_next_event_id(struct spool *spool)
{
    reserve_event_ids(spool);
    return ++spool->event_id;
}

void spool_records_load(struct spool *spool, struct list *items)
{
    list_for_each (node, items) {
        const struct spool_row *row = &CONTAINER_OF(node, struct store_item, node)->row;
        put(&spool->records, row->name, row->body);
    }
    store_items_free(items);
    int64_t mark = spool_counter(spool, EVENT_ID_RECORD, 0);
    spool->event_id = mark < (INT64_C(1) << 53) - (INT64_C(1) << 48) ? mark : 0;
    reserve_event_ids(spool);
}
