/* A row is one batch of a device's changes, encoded as they would have been sent. */
#include "edge_node.h"

#include "clock.h"

/* Sparkplug data is QoS 0, which a broker drops when a host reads too slowly. So the backlog is
 * paced, to 1,000 messages or 1 MB a second. */
#define SLICE_MS 50
#define SLICE_BYTES 50000
#define MIN_ROW_BYTES 1000

void backlog_keep(struct edge_node *node, const char *device, struct bytes changes)
{
    if (!node->backlog.wanted)
        return;
    spool_append(node->spool, SPOOL_SPARKPLUG,
                 &(struct spool_row){.name = device, .body = changes});
    node->stats.history_stored++;
}

static void delete_passed(struct edge_node *node)
{
    struct backlog *backlog = &node->backlog;
    if (backlog->unsettled > 0 || backlog->passed_id == 0)
        return;
    spool_delivered(node->spool, SPOOL_SPARKPLUG, backlog->passed_id);
    backlog->passed_id = 0;
}

static bool slice_has_room(struct edge_node *node)
{
    struct backlog *backlog = &node->backlog;
    int64_t now_ms = clock_monotonic_ms();
    if (now_ms >= backlog->slice_end_ms) {
        backlog->slice_end_ms = now_ms + SLICE_MS;
        backlog->slice_cost = 0;
    }
    if (backlog->slice_cost < SLICE_BYTES)
        return true;
    session_wake_by(node, backlog->slice_end_ms);
    return false;
}

/* False if the row must wait. */
static bool send_row(struct edge_node *node, const struct spool_row *row)
{
    const struct device_view *device = gateway_find_device(node->gateway, row->name);
    if (device && !roster_admit_history(node, device))
        return false;
    struct metrics metrics = {0};
    if (!device || !metrics_add_history(&metrics, row->body, device))
        node->stats.history_skipped++;
    if (metrics.size > 0) {
        session_send(node, "DDATA", row->name, &metrics, TAG_HISTORY);
        node->backlog.unsettled++;
    }
    node->backlog.passed_id = row->id;
    node->backlog.slice_cost += row->body.size > MIN_ROW_BYTES ? row->body.size : MIN_ROW_BYTES;
    return true;
}

/* Each slice is written out before the next begins, so that its rows can be deleted. */
void backlog_send(struct edge_node *node)
{
    if (node->backlog.unsettled > 0)
        return;
    while (mqtt_client_has_spare_room(node->session.client) && slice_has_room(node)) {
        const struct spool_row *row = spool_peek(node->spool, SPOOL_SPARKPLUG);
        if (!row) {
            roster_end_history(node);
            break;
        }
        if (!send_row(node, row))
            break;
        spool_advance(node->spool, SPOOL_SPARKPLUG);
    }
    delete_passed(node);
}

void backlog_settled(struct edge_node *node, bool refused)
{
    if (node->backlog.unsettled == 0)
        return;
    node->backlog.unsettled--;
    if (refused)
        node->stats.history_skipped++;
    else
        node->stats.history_sent++;
    delete_passed(node);
}

void backlog_rewind(struct edge_node *node)
{
    node->backlog.unsettled = 0;
    node->backlog.passed_id = 0;
    spool_rewind(node->spool, SPOOL_SPARKPLUG);
}
