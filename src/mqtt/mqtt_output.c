/* Joins the gateway, the client and the spool, and decides what is sent first. */
#include "outbox.h"

#include "clock.h"

enum {
    WATCH_MS = 50,
    /* With the spool's own delay, this keeps what a crash can cost under a second. */
    CHANGE_PATIENCE_MS = 400,
    /* What has waited so long is the past, and is no longer queued for `state`. */
    CONGESTION_MS = 5000,
    STATS_MS = 10000,
    REFUSED_PERIOD_MS = 3600000,
    DRAIN_MS = 600,
    SHORT_QUEUE = 32,
};

static struct mqtt_output *from_hook(struct output *hook)
{
    return CONTAINER_OF(hook, struct mqtt_output, output);
}

static bool is_connected(const struct mqtt_output *output)
{
    return output->client && mqtt_client_connected(output->client);
}

/* --- Sending --- */

void outbox_publish(struct mqtt_output *output, const char *subtopic, struct bytes payload,
                    bool retain, struct mqtt_tag tag)
{
    struct mqtt_message message = {
        .topic = (const char *)MQTT_TOPIC(&output->topic, output->base, subtopic).data,
        .payload = payload,
        .qos = 1,
        .retain = retain,
    };
    mqtt_client_publish(output->client, &message, tag);
}

static void go_away(struct mqtt_output *output)
{
    if (output->away)
        return;
    output->away = true;
    outbox_changes_abandon(output);
    outbox_present_abandon(output);
    outbox_events_rewind(output);
    outbox_commands_rewind(output);
    outbox_ledger_rewind(output);
    outbox_backlog_rewind(output);
}

static void on_watch(uv_timer_t *timer)
{
    struct mqtt_output *output = timer->data;
    int64_t waited_ms = is_connected(output) ? mqtt_client_waited_ms(output->client)
                                             : clock_monotonic_ms() - output->connecting_ms;
    output->congested = is_connected(output) && waited_ms >= CONGESTION_MS;
    if (!output->changes.queue.counts[LETTERS_UNSETTLED] && !output->events.count &&
        !output->congested) {
        uv_timer_stop(timer);
        return;
    }
    if (waited_ms >= CONGESTION_MS && !is_connected(output) && !output->stopping)
        go_away(output);
    if (waited_ms >= CHANGE_PATIENCE_MS)
        outbox_changes_copy(output);
    outbox_events_watch(output);
    outbox_wake(output);
}

void outbox_wake(struct mqtt_output *output)
{
    if (output->client)
        mqtt_client_wake(output->client);
    if (!uv_is_active((uv_handle_t *)&output->watch))
        uv_timer_start(&output->watch, on_watch, WATCH_MS, WATCH_MS);
}

static void send_stats(struct mqtt_output *output)
{
    if (!output->stats_due || !mqtt_client_has_room(output->client))
        return;
    output->stats_due = false;
    json_t *stats = gateway_stats(output->gateway, true);
    outbox_publish(output, "stats", mqtt_payload_json(&output->payload, stats), false,
                   (struct mqtt_tag){0});
    json_decref(stats);
    scratch_release(&output->payload, false);
}

/* An event follows the `online` of its device, and a result the state that it caused, unless many
 * changes would hold them up. */
static void send_live(struct mqtt_output *output)
{
    if (!output->changes.status_unsent)
        outbox_events_send(output);
    if (outbox_changes_unsent(output) <= SHORT_QUEUE)
        outbox_changes_send(output);
    outbox_events_send(output);
    outbox_commands_send(output);
    send_stats(output);
    outbox_changes_send(output);
}

/* Topics are cleared before the add-on's are published, since one may replace another. */
static void send_bulk(struct mqtt_output *output)
{
    bool recorded = outbox_present_record(output);
    if (!recorded)
        mqtt_client_wake(output->client);
    if (output->congested || outbox_changes_unsent(output))
        return; /* a state sent now would arrive as the past */
    if (!outbox_present_send_states(output) || !recorded || !outbox_ledger_send(output) ||
        !outbox_present_send_addon(output))
        return;
    if (output->stats_follow_present) {
        output->stats_follow_present = false;
        output->stats_due = true;
        send_stats(output);
    }
    outbox_backlog_send(output);
}

static void on_stats_due(uv_timer_t *timer)
{
    struct mqtt_output *output = timer->data;
    output->stats_due = is_connected(output);
    if (clock_monotonic_ms() - output->offered_ms >= REFUSED_PERIOD_MS)
        outbox_backlog_offer_refused(output);
    outbox_wake(output);
}

/* --- Stopping --- */

static void on_handle_closed(uv_handle_t *handle)
{
    struct mqtt_output *output = handle->data;
    if (--output->open_handles > 0)
        return;
    scratch_release(&output->topic, true);
    scratch_release(&output->payload, true);
    free(output->addon_filter);
    free(output->base);
    free(output);
}

/* If the broker does not take this in time, the socket is cut and the will says the same. */
static void close_client(struct mqtt_output *output, void (*closed)(void *context))
{
    outbox_publish(output, "status", BYTES("offline"), true, (struct mqtt_tag){0});
    mqtt_client_close(output->client, MQTT_DISCONNECT, closed);
    output->client = NULL;
}

static void finish(struct mqtt_output *output)
{
    if (output->client)
        close_client(output, NULL);
    output->away = true;
    outbox_changes_abandon(output);
    outbox_present_abandon(output);
    outbox_events_close(output);
    outbox_commands_free(output);
    outbox_present_free(output);
    outbox_ledger_free(output);
    spool_close(output->spool);
    uv_close((uv_handle_t *)&output->watch, on_handle_closed);
    uv_close((uv_handle_t *)&output->stats_timer, on_handle_closed);
}

static void on_drain_overdue(uv_timer_t *timer)
{
    finish(timer->data);
}

static void on_stop(struct output *hook)
{
    struct mqtt_output *output = from_hook(hook);
    output->stopping = true;
    output->stats_due = false;
    uv_timer_stop(&output->stats_timer);
    if (!output->client)
        return; /* on_client_replaced() follows within half a second */
    if (!is_connected(output)) {
        finish(output);
        return;
    }
    for (size_t i = 0; i < output->present.device_count; i++) {
        if (output->present.devices[i].told_online)
            outbox_changes_add_status(output, output->present.devices[i].name, false);
    }
    mqtt_client_wake(output->client);
    uv_timer_start(&output->stats_timer, on_drain_overdue, DRAIN_MS, 0);
}

/* --- The client's hooks --- */

static void on_will(void *context, struct mqtt_message *will)
{
    struct mqtt_output *output = context;
    will->topic = (const char *)MQTT_TOPIC(&output->topic, output->base, "status").data;
    will->payload = BYTES("offline");
    will->qos = 1;
    will->retain = true;
}

static void on_connected(void *context)
{
    struct mqtt_output *output = context;
    output->connected_ms = clock_monotonic_ms();
    output->stats_follow_present = true;
    if (!output->away)
        return; /* the first connection finds all in the queue, or due */
    output->away = output->congested = false;
    outbox_present_restart(output);
}

static void on_down(void *context)
{
    struct mqtt_output *output = context;
    if (output->stopping)
        finish(output);
    else
        go_away(output);
}

static void on_fill(void *context)
{
    struct mqtt_output *output = context;
    output->congested = output->congested && mqtt_client_waited_ms(output->client) >= CONGESTION_MS;
    send_live(output);
    if (!output->stopping)
        send_bulk(output);
    else if (!mqtt_client_unsettled(output->client))
        finish(output);
}

static void on_settled(void *context, struct mqtt_tag tag, bool refused)
{
    struct mqtt_output *output = context;
    if (tag.kind == TAG_CHANGE)
        outbox_changes_settled(output);
    else if (tag.kind == TAG_EVENT)
        outbox_events_settled(output, tag.id, refused);
    else if (tag.kind == TAG_RESULT)
        outbox_commands_settled(output);
    else if (tag.kind == TAG_CLEARED)
        outbox_ledger_settled(output, tag.id);
    else if (tag.kind >= TAG_BACKLOG)
        outbox_backlog_settled(output, tag, refused);
}

static void on_received(void *context, const struct mqtt_message *message, int64_t arrived_ms)
{
    struct mqtt_output *output = context;
    if (output->stopping || outbox_commands_receive(output, message, arrived_ms))
        return;
    if (output->addon && output->addon->received)
        output->addon->received(output->addon, message);
}

static void open_client(struct mqtt_output *output)
{
    static const struct mqtt_client_hooks hooks = {
        .will = on_will,
        .connected = on_connected,
        .down = on_down,
        .fill = on_fill,
        .settled = on_settled,
        .received = on_received,
    };
    const struct mqtt_config *config = &gateway_config(output->gateway)->mqtt;
    output->fingerprint = config->fingerprint;
    output->state_qos = (int)config->qos;
    free(output->base);
    output->base = alloc_text(config->base_topic);
    struct mqtt_client_options options = {
        .name = "mqtt",
        .config = config,
        .hooks = &hooks,
        .context = output,
    };
    output->client = mqtt_client_new(gateway_loop(output->gateway), &options);
    outbox_commands_subscribe(output);
    if (output->addon_filter)
        mqtt_client_subscribe(output->client, output->addon_filter);
}

/* --- The gateway's hooks --- */

static void on_point_changed(struct output *hook, const struct device_view *device,
                             const struct point *point)
{
    outbox_present_point(from_hook(hook), device, point);
}

static void on_status_changed(struct output *hook, const struct device_view *device)
{
    outbox_present_status(from_hook(hook), device, device->online);
}

static void on_described(struct output *hook, const struct device_view *device)
{
    outbox_present_described(from_hook(hook), device);
}

static bool on_keep_event(struct output *hook, struct event *event)
{
    return outbox_events_keep(from_hook(hook), event);
}

/* Only now, so that the old connection's `offline` cannot follow the new one's `online`. */
static void on_client_replaced(void *context)
{
    struct mqtt_output *output = context;
    if (output->stopping)
        finish(output);
    else
        open_client(output);
}

static void on_reloaded(struct output *hook)
{
    struct mqtt_output *output = from_hook(hook);
    const struct config *config = gateway_config(output->gateway);
    spool_set_max_size(output->spool, config->spool_max_size);
    outbox_backlog_offer_refused(output);
    free(output->addon_filter);
    output->addon_filter = NULL;
    outbox_present_adopt(output);
    if (output->client && config->mqtt.fingerprint != output->fingerprint) {
        close_client(output, on_client_replaced);
        go_away(output);
    }
    output->stats_follow_present = true;
}

static json_t *text_or_null(const char *text)
{
    return text[0] ? json_string(text) : NULL;
}

static void add_mqtt_stats(const struct mqtt_output *output, json_t *stats)
{
    struct mqtt_client_stats client = {.url = gateway_config(output->gateway)->mqtt.urls[0].text};
    if (output->client)
        client = *mqtt_client_stats(output->client);
    size_t queued = output->changes.queue.counts[LETTERS_UNSETTLED] + output->events.count +
                    output->commands.results.counts[LETTERS_UNSETTLED];
    json_t *mqtt = json_pack("{s:b, s:s, s:o?}", "connected", is_connected(output), "url",
                             client.url, "last_error", text_or_null(client.last_error));
    const struct {
        const char *name;
        uint64_t value;
    } counters[] = {
        {"connects", client.connects},
        {"published", client.published},
        {"refused", client.refused},
        {"queued", queued},
        {"received", client.received},
        {"received_dropped", client.received_dropped},
        {"results_dropped", output->commands.results_dropped},
        {"events_refused", output->events.turned_away},
    };
    for (size_t i = 0; i < COUNT_OF(counters); i++)
        json_object_set_new(mqtt, counters[i].name, json_integer((json_int_t)counters[i].value));
    json_object_set_new(stats, "mqtt", mqtt);
}

static void on_add_stats(struct output *hook, json_t *stats)
{
    struct mqtt_output *output = from_hook(hook);
    add_mqtt_stats(output, stats);
    struct spool_stats spool = spool_stats(output->spool);
    json_object_set_new(stats, "spool",
                        json_pack("{s:b, s:o?, s:I, s:I, s:I, s:I, s:I, s:I, s:I}", "healthy",
                                  spool.healthy, "last_error", text_or_null(spool.last_error),
                                  "messages", (json_int_t)spool.messages, "bytes",
                                  (json_int_t)spool.bytes, "dropped", (json_int_t)spool.dropped,
                                  "dropped_events", (json_int_t)spool.dropped_events, "written",
                                  (json_int_t)spool.written, "commits", (json_int_t)spool.commits,
                                  "set_aside", (json_int_t)spool.set_aside));
}

struct mqtt_output *mqtt_output_start(struct gateway *gateway)
{
    const struct config *config = gateway_config(gateway);
    uv_loop_t *loop = gateway_loop(gateway);
    struct spool *spool = spool_open(loop, config->state_dir, config->spool_max_size);
    if (!spool)
        return NULL;
    struct mqtt_output *output = alloc_zeroed(sizeof *output);
    output->output = (struct output){
        .point_changed = on_point_changed,
        .status_changed = on_status_changed,
        .described = on_described,
        .keep_event = on_keep_event,
        .reloaded = on_reloaded,
        .add_stats = on_add_stats,
        .stop = on_stop,
    };
    output->gateway = gateway;
    output->spool = spool;
    output->connecting_ms = clock_monotonic_ms();
    uv_timer_init(loop, &output->watch);
    uv_timer_init(loop, &output->stats_timer);
    output->watch.data = output->stats_timer.data = output;
    output->open_handles = 2;
    uv_timer_start(&output->stats_timer, on_stats_due, STATS_MS, STATS_MS);

    list_init(&output->ledger.clearings);
    outbox_events_init(output);
    outbox_backlog_init(output);
    open_client(output);
    outbox_present_adopt(output);
    outbox_changes_add_status(output, NULL, true);
    gateway_add_output(gateway, &output->output);
    return output;
}

/* --- For other outputs --- */

struct spool *mqtt_output_spool(const struct mqtt_output *output)
{
    return output->spool;
}

void mqtt_output_attach(struct mqtt_output *output, struct mqtt_addon *addon)
{
    output->addon = addon;
}

void mqtt_output_subscribe(struct mqtt_output *output, const char *filter)
{
    free(output->addon_filter);
    output->addon_filter = alloc_text(filter);
    if (output->client)
        mqtt_client_subscribe(output->client, filter);
}

void mqtt_output_renew(struct mqtt_output *output, const struct device_view *device)
{
    outbox_present_renew_addon(output, device->position);
}

void mqtt_output_republish(struct mqtt_output *output)
{
    outbox_present_restart(output);
    output->stats_follow_present = true;
}
