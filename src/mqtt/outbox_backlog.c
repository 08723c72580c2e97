/* Rows go out oldest first in the room that live traffic leaves, and are deleted once settled. */
#include "outbox.h"

#include "clock.h"

static const enum spool_stream streams[] = {SPOOL_EVENTS, SPOOL_REFUSED, SPOOL_HISTORY};

static void on_rows(void *context)
{
    outbox_wake(context);
}

void outbox_backlog_init(struct mqtt_output *output)
{
    for (size_t i = 0; i < COUNT_OF(streams); i++)
        spool_on_rows(output->spool, streams[i], on_rows, output);
    outbox_backlog_offer_refused(output);
}

void outbox_backlog_offer_refused(struct mqtt_output *output)
{
    output->offered_ms = clock_monotonic_ms();
    spool_limit(output->spool, SPOOL_REFUSED, spool_last_id(output->spool));
}

void outbox_backlog_rewind(struct mqtt_output *output)
{
    for (size_t i = 0; i < COUNT_OF(streams); i++)
        spool_rewind(output->spool, streams[i]);
}

static void send_stream(struct mqtt_output *output, enum spool_stream stream)
{
    const struct spool_row *row;
    while ((row = spool_peek(output->spool, stream)) &&
           mqtt_client_has_spare_room(output->client)) {
        struct mqtt_tag tag = {TAG_BACKLOG + (int)stream, row->id};
        if (row->born_ms)
            outbox_events_publish(output, row, tag);
        else
            outbox_publish(output, row->name, row->body, false, tag);
        spool_advance(output->spool, stream);
    }
}

void outbox_backlog_send(struct mqtt_output *output)
{
    for (size_t i = 0; i < COUNT_OF(streams); i++) {
        send_stream(output, streams[i]);
        if (!spool_drained(output->spool, streams[i]))
            return;
    }
}

void outbox_backlog_settled(struct mqtt_output *output, struct mqtt_tag tag, bool refused)
{
    enum spool_stream stream = (enum spool_stream)(tag.kind - TAG_BACKLOG);
    if (refused)
        spool_keep_refused(output->spool, stream, tag.id);
    spool_delivered(output->spool, stream, tag.id);
}
