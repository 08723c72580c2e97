#include "sparkplug.h"

#include "edge_node.h"

static struct edge_node *node_of(struct output *output)
{
    return CONTAINER_OF(output, struct edge_node, output);
}

static void on_point_changed(struct output *output, const struct device_view *device,
                             const struct point *point)
{
    roster_point_changed(node_of(output), device, point);
}

static void on_status_changed(struct output *output, const struct device_view *device)
{
    roster_status_changed(node_of(output), device);
}

static void on_described(struct output *output, const struct device_view *device)
{
    roster_described(node_of(output), device);
}

static void on_batch_done(struct output *output, const struct device_view *device)
{
    roster_batch_done(node_of(output), device);
}

static void on_rows(void *context)
{
    session_wake(context);
}

static void add_stats(struct output *output, json_t *all)
{
    const struct edge_node *node = node_of(output);
    if (!gateway_config(node->gateway)->sparkplug.enabled)
        return;
    const struct edge_stats *stats = &node->stats;
    json_object_set_new(all, "sparkplug",
                        json_pack("{s:b, s:b, s:I, s:I, s:I, s:I, s:I, s:I, s:I, s:I}", "connected",
                                  node->session.phase != SESSION_DOWN, "online",
                                  node->session.phase > SESSION_WAITING, "births", stats->births,
                                  "messages", stats->messages, "commands", stats->commands,
                                  "commands_failed", stats->commands_failed, "malformed",
                                  stats->malformed, "history_stored", stats->history_stored,
                                  "history_sent", stats->history_sent, "history_skipped",
                                  stats->history_skipped));
}

static void free_node(uv_handle_t *alarm)
{
    free(CONTAINER_OF(alarm, struct edge_node, alarm));
}

/* The next connection waits for the end of the last, so that its birth follows that death. */
static void on_closed(void *context)
{
    struct edge_node *node = context;
    node->closing = false;
    if (node->stopped)
        uv_close((uv_handle_t *)&node->alarm, free_node);
    else if (gateway_config(node->gateway)->sparkplug.enabled)
        session_open(node);
}

static void close_session(struct edge_node *node)
{
    node->closing = true;
    session_close(node, on_closed);
}

static void follow_config(struct output *output)
{
    struct edge_node *node = node_of(output);
    const struct config *config = gateway_config(node->gateway);
    bool enabled = config->sparkplug.enabled;
    node->backlog.wanted = enabled && config->sparkplug.primary_host;
    roster_rebuild(node, enabled);
    if (!node->session.client) {
        if (enabled && !node->closing)
            session_open(node);
    } else if (session_matches(&node->session, config)) {
        session_rebirth(node);
    } else {
        close_session(node);
    }
}

static void on_stop(struct output *output)
{
    struct edge_node *node = node_of(output);
    node->stopped = true;
    roster_rebuild(node, false);
    spool_on_rows(node->spool, SPOOL_SPARKPLUG, NULL, NULL);
    if (node->session.client)
        close_session(node);
    else if (!node->closing)
        on_closed(node);
}

void sparkplug_start(struct gateway *gateway, struct mqtt_output *mqtt)
{
    struct edge_node *node = alloc_zeroed(sizeof *node);
    node->output = (struct output){
        .point_changed = on_point_changed,
        .status_changed = on_status_changed,
        .described = on_described,
        .batch_done = on_batch_done,
        .reloaded = follow_config,
        .add_stats = add_stats,
        .stop = on_stop,
    };
    node->gateway = gateway;
    node->spool = mqtt_output_spool(mqtt);
    uv_timer_init(gateway_loop(gateway), &node->alarm);
    roster_init(&node->roster);
    spool_on_rows(node->spool, SPOOL_SPARKPLUG, on_rows, node);
    gateway_add_output(gateway, &node->output);
    follow_config(&node->output);
}
