/* Each stream's reader keeps a few hundred rows at hand, however long the stream is. */
#include "spool_private.h"

#include <stdlib.h>

enum {
    FETCH_BELOW_ROWS = 256,
    LARGE_ROW_SIZE = 1024, /* such rows are not fetched ahead */
};

void spool_reader_init(struct spool_reader *reader, int64_t newest_id)
{
    *reader = (struct spool_reader){.newest_id = newest_id, .limit_id = INT64_MAX};
    list_init(&reader->rows);
}

static int64_t last_readable_id(const struct spool_reader *reader)
{
    return reader->newest_id < reader->limit_id ? reader->newest_id : reader->limit_id;
}

void spool_reader_request(struct spool_reader *reader, struct store_read *read)
{
    read->after_id = reader->fetched_id;
    read->last_id = last_readable_id(reader);
    read->wanted = reader->wanted && read->after_id < read->last_id;
    reader->fetching = read->wanted;
    reader->wanted = false;
}

void spool_reader_receive(struct spool_reader *reader, struct store_read *read)
{
    if (!reader->fetching)
        return;
    reader->fetching = false;
    if (!read) {
        reader->wanted = true;
        return;
    }
    for (struct list *node; (node = list_take(&read->rows));)
        list_append(&reader->rows, node);
    reader->row_count += read->count;
    reader->fetched_id = read->last_id;
    if (reader->ready)
        reader->ready(reader->context);
}

void spool_on_rows(struct spool *spool, enum spool_stream stream, void (*ready)(void *context),
                   void *context)
{
    spool->readers[stream].ready = ready;
    spool->readers[stream].context = context;
}

static const struct spool_row *first_row(const struct spool_reader *reader)
{
    if (list_empty(&reader->rows))
        return NULL;
    const struct spool_row *row = &CONTAINER_OF(reader->rows.next, struct store_item, node)->row;
    return row->id <= reader->limit_id ? row : NULL;
}

const struct spool_row *spool_peek(struct spool *spool, enum spool_stream stream)
{
    struct spool_reader *reader = &spool->readers[stream];
    const struct spool_row *row = first_row(reader);
    bool running_low =
        !row || (reader->row_count < FETCH_BELOW_ROWS && row->body.size < LARGE_ROW_SIZE);
    if (running_low && !reader->wanted && !reader->fetching &&
        reader->fetched_id < last_readable_id(reader)) {
        reader->wanted = true;
        spool_schedule(spool);
    }
    return row;
}

void spool_advance(struct spool *spool, enum spool_stream stream)
{
    struct spool_reader *reader = &spool->readers[stream];
    struct list *node = list_take(&reader->rows);
    if (!node)
        return;
    free(CONTAINER_OF(node, struct store_item, node));
    reader->row_count--;
}

bool spool_drained(const struct spool *spool, enum spool_stream stream)
{
    const struct spool_reader *reader = &spool->readers[stream];
    return !first_row(reader) && reader->fetched_id >= last_readable_id(reader);
}

void spool_delivered(struct spool *spool, enum spool_stream stream, int64_t id)
{
    struct spool_reader *reader = &spool->readers[stream];
    if (id <= reader->delivered_id)
        return;
    reader->delivered_id = id;
    spool_write_within(spool, SPOOL_GROUP_MS);
}

void spool_rewind(struct spool *spool, enum spool_stream stream)
{
    struct spool_reader *reader = &spool->readers[stream];
    store_items_free(&reader->rows);
    reader->row_count = 0;
    reader->fetched_id = reader->delivered_id;
    reader->fetching = false;
}

void spool_limit(struct spool *spool, enum spool_stream stream, int64_t id)
{
    spool->readers[stream].limit_id = id;
}
