#include "edge_node.h"

#include "clock.h"
#include "inbound.h"

#include <string.h>

#define NAMESPACE "spBv1.0"
#define BD_SEQ_COUNTER "sparkplug/bdSeq"
/* With several servers, how long the primary host is awaited at each. */
#define HOST_PATIENCE_MS 5000

/* The caller frees it. */
static char *topic_of(const struct session *session, const char *type, const char *device)
{
    return alloc_printf(NAMESPACE "/%s/%s/%s%s%s", session->group, type, session->node,
                        device ? "/" : "", device ? device : "");
}

/* --- Sending --- */

bool session_has_room(const struct edge_node *node)
{
    return node->session.client && mqtt_client_has_room(node->session.client);
}

void session_send(struct edge_node *node, const char *type, const char *device,
                  struct metrics *metrics, enum session_tag tag)
{
    struct session *session = &node->session;
    metrics_seal(metrics, clock_epoch_ms(), session->seq++);
    char *topic = topic_of(session, type, device);
    struct mqtt_message message = {.topic = topic, .payload = metrics_bytes(metrics)};
    mqtt_client_publish(session->client, &message, (struct mqtt_tag){.kind = tag});
    node->stats.messages++;
    free(topic);
    metrics_clear(metrics);
}

static void send_node_birth(struct edge_node *node)
{
    struct metrics metrics = {0};
    int64_t now_ms = clock_epoch_ms();
    metrics_add_bd_seq(&metrics, node->session.bd_seq, now_ms);
    metrics_add_node(&metrics, now_ms);
    node->session.seq = 0;
    session_send(node, "NBIRTH", NULL, &metrics, TAG_LIVE);
    node->stats.births++;
}

static struct mqtt_message node_death(struct session *session)
{
    int64_t now_ms = clock_epoch_ms();
    metrics_clear(&session->death);
    metrics_add_bd_seq(&session->death, session->bd_seq, now_ms);
    metrics_seal(&session->death, now_ms, METRICS_NO_SEQ);
    return (struct mqtt_message){
        .topic = session->death_topic, .payload = metrics_bytes(&session->death), .qos = 1};
}

static void end_session(struct edge_node *node)
{
    node->session.phase = SESSION_DOWN;
    roster_forget(&node->roster);
    backlog_rewind(node);
}

/* Publishes NDEATH, and says how the specification wants the connection to end. */
static enum mqtt_farewell take_leave(struct edge_node *node)
{
    struct session *session = &node->session;
    bool connected = session->phase != SESSION_DOWN;
    if (connected) {
        struct mqtt_message death = node_death(session);
        mqtt_client_publish(session->client, &death, (struct mqtt_tag){.kind = TAG_LIVE});
    }
    end_session(node);
    return session->mqtt_5 || !connected ? MQTT_WITH_WILL : MQTT_DISCONNECT;
}

static void on_fill(void *context)
{
    struct edge_node *node = context;
    struct session *session = &node->session;
    if (session->phase == SESSION_WAITING && session->several_servers) {
        if (clock_monotonic_ms() < session->walk_ms)
            session_wake_by(node, session->walk_ms);
        else
            mqtt_client_restart(session->client, take_leave(node));
    }
    if (session->phase == SESSION_DUE && roster_send_deaths(node) && session_has_room(node)) {
        send_node_birth(node);
        roster_restart(&node->roster);
        session->phase = SESSION_BIRTHS;
    }
    if (session->phase >= SESSION_BIRTHS && roster_send_owed(node)) {
        session->phase = SESSION_LIVE;
        backlog_send(node);
    }
}

void session_wake(struct edge_node *node)
{
    if (node->session.client)
        mqtt_client_wake(node->session.client);
}

static void on_alarm(uv_timer_t *alarm)
{
    session_wake(CONTAINER_OF(alarm, struct edge_node, alarm));
}

void session_wake_by(struct edge_node *node, int64_t deadline_ms)
{
    int64_t left_ms = deadline_ms - clock_monotonic_ms();
    uint64_t wait_ms = left_ms > 0 ? (uint64_t)left_ms : 1;
    if (!uv_is_active((uv_handle_t *)&node->alarm) || wait_ms < uv_timer_get_due_in(&node->alarm))
        uv_timer_start(&node->alarm, on_alarm, wait_ms, 0);
}

void session_rebirth(struct edge_node *node)
{
    if (node->session.phase < SESSION_BIRTHS)
        return;
    node->session.phase = SESSION_DUE;
    session_wake(node);
}

/* --- Receiving. Each of these returns NULL, or what is malformed. --- */

/* An older STATE is the will of a connection that the host has already replaced. */
static const char *take_host_state(struct edge_node *node, struct bytes payload)
{
    struct session *session = &node->session;
    struct host_state state;
    const char *problem = inbound_host_state(payload, &state);
    if (problem || state.ts_ms < session->host_ts_ms)
        return problem;
    if (state.online)
        session->host_ts_ms = state.ts_ms;

    if (state.online && session->phase == SESSION_WAITING) {
        log_info("sparkplug: the primary host is online");
        session->phase = SESSION_DUE;
        session_wake(node);
    } else if (!state.online && session->phase > SESSION_WAITING) {
        log_warning("sparkplug: the primary host is offline; changes are kept for it");
        mqtt_client_restart(session->client, take_leave(node));
    }
    return NULL;
}

static const char *take_node_command(struct edge_node *node, const struct mqtt_message *message)
{
    bool rebirth = false;
    const char *problem = inbound_node_command(message->payload, &rebirth);
    if (rebirth && !message->retain)
        session_rebirth(node);
    return problem;
}

static void report_failure(struct edge_node *node, const char *device, const char *error,
                           const char *message)
{
    node->stats.commands_failed++;
    log_limited(&node->log_limit, LOG_LEVEL_WARNING, "sparkplug: a DCMD for %s failed (%s): %s",
                device, error, message);
}

static void on_result(void *context, const char *device, json_t *result)
{
    if (!json_is_true(json_object_get(result, "ok")))
        report_failure(context, device, json_string_value(json_object_get(result, "error")),
                       json_string_value(json_object_get(result, "message")));
}

static const char *take_device_command(struct edge_node *node, const struct mqtt_message *message,
                                       int64_t arrived_ms)
{
    char *write = NULL;
    const char *problem = inbound_device_command(message->payload, &write);
    if (problem)
        return problem;
    struct command_request request = {
        .device = strrchr(message->topic, '/') + 1,
        .payload = bytes_of(write),
        .retained = message->retain,
        .arrived_ms = arrived_ms,
        .lifetime_ms = message->lifetime_ms,
        .done = on_result,
        .context = node,
    };
    node->stats.commands++;
    if (node->session.phase == SESSION_WAITING && !message->retain)
        report_failure(node, request.device, "offline", "the node is waiting for its primary host");
    else
        gateway_submit(node->gateway, &request);
    free(write);
    return NULL;
}

static void on_received(void *context, const struct mqtt_message *message, int64_t arrived_ms)
{
    struct edge_node *node = context;
    struct session *session = &node->session;
    /* An empty message is how a client clears a retained one. */
    if (session->phase == SESSION_DOWN || message->payload.size == 0)
        return;
    const char *problem = "its topic is not this node's";
    if (session->host_topic && strcmp(message->topic, session->host_topic) == 0)
        problem = take_host_state(node, message->payload);
    else if (strcmp(message->topic, session->node_command_topic) == 0)
        problem = take_node_command(node, message);
    else if (bytes_starts_with(bytes_of(message->topic), session->device_command_prefix))
        problem = take_device_command(node, message, arrived_ms);
    if (!problem)
        return;
    node->stats.malformed++;
    log_limited(&node->log_limit, LOG_LEVEL_WARNING, "sparkplug: dropped a message on %s: %s",
                message->topic, problem);
}

/* --- The connection --- */

static void on_will(void *context, struct mqtt_message *will)
{
    struct edge_node *node = context;
    node->session.bd_seq = (uint8_t)(spool_counter(node->spool, BD_SEQ_COUNTER, UINT8_MAX) + 1);
    spool_set_counter(node->spool, BD_SEQ_COUNTER, node->session.bd_seq);
    *will = node_death(&node->session);
}

/* A host stamps its STATE for each server apart, so no timestamp carries over. */
static void on_connected(void *context)
{
    struct session *session = &((struct edge_node *)context)->session;
    session->phase = session->host_topic ? SESSION_WAITING : SESSION_DUE;
    session->host_ts_ms = 0;
    session->walk_ms = clock_monotonic_ms() + HOST_PATIENCE_MS;
    if (session->host_topic)
        log_info("sparkplug: waiting for the primary host on %s", session->host_topic);
}

static void on_down(void *context)
{
    end_session(context);
}

static void on_settled(void *context, struct mqtt_tag tag, bool refused)
{
    if (tag.kind == TAG_HISTORY)
        backlog_settled(context, refused);
}

static void subscribe(struct session *session)
{
    char *device_commands = topic_of(session, "DCMD", "+");
    mqtt_client_subscribe(session->client, session->node_command_topic);
    mqtt_client_subscribe(session->client, device_commands);
    if (session->host_topic)
        mqtt_client_subscribe(session->client, session->host_topic);
    free(device_commands);
}

void session_open(struct edge_node *node)
{
    static const struct mqtt_client_hooks hooks = {
        .will = on_will,
        .connected = on_connected,
        .down = on_down,
        .fill = on_fill,
        .settled = on_settled,
        .received = on_received,
    };
    const struct config *config = gateway_config(node->gateway);
    const char *host = config->sparkplug.primary_host;
    struct session *session = &node->session;
    *session = (struct session){
        .group = alloc_text(config->sparkplug.group),
        .node = alloc_text(config->sparkplug.node),
        .host_topic = host ? alloc_printf(NAMESPACE "/STATE/%s", host) : NULL,
        .mqtt_fingerprint = config->mqtt.fingerprint,
        .mqtt_5 = config->mqtt.version == MQTT_5,
        .several_servers = config->mqtt.url_count > 1,
    };
    session->death_topic = topic_of(session, "NDEATH", NULL);
    session->node_command_topic = topic_of(session, "NCMD", NULL);
    session->device_command_prefix = topic_of(session, "DCMD", "");

    char *client_id = alloc_printf("%s-sparkplug", config->mqtt.client_id);
    struct mqtt_client_options options = {
        .name = "sparkplug",
        .config = &config->mqtt,
        .client_id = client_id,
        .hooks = &hooks,
        .context = node,
    };
    session->client = mqtt_client_new(gateway_loop(node->gateway), &options);
    free(client_id);
    subscribe(session);
}

void session_close(struct edge_node *node, void (*closed)(void *node))
{
    struct session *session = &node->session;
    mqtt_client_close(session->client, take_leave(node), closed);
    free(session->group);
    free(session->node);
    free(session->host_topic);
    free(session->death_topic);
    free(session->node_command_topic);
    free(session->device_command_prefix);
    metrics_clear(&session->death);
    *session = (struct session){0};
}

bool session_matches(const struct session *session, const struct config *config)
{
    const char *host = config->sparkplug.primary_host;
    if (!config->sparkplug.enabled || !host != !session->host_topic)
        return false;
    return session->mqtt_fingerprint == config->mqtt.fingerprint &&
           strcmp(session->group, config->sparkplug.group) == 0 &&
           strcmp(session->node, config->sparkplug.node) == 0 &&
           (!host || strcmp(strrchr(session->host_topic, '/') + 1, host) == 0);
}
