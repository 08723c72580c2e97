/* Commands go to the core as they come. Their results wait here for the broker, through an outage
 * too, but never on disk. */
#include "outbox.h"

#include <string.h>

enum {
    MAX_RESULTS_SIZE = 8 << 20,
    MAX_RETAINED_CALLS = 1000,
};

enum letter_kind {
    LETTER_RESULT,   /* its topic is below the base */
    LETTER_RESPONSE, /* its topic is the requester's */
};

/* Where an MQTT 5 request wants its answer. One allocation holds it all. */
struct response_address {
    struct mqtt_output *output;
    struct bytes topic;
    struct bytes correlation;
};

void outbox_commands_subscribe(struct mqtt_output *output)
{
    static const char *const filters[] = {"+/set", "+/set/+", "+/call/+"};
    for (size_t i = 0; i < COUNT_OF(filters); i++) {
        struct bytes filter = MQTT_TOPIC(&output->topic, output->base, filters[i]);
        mqtt_client_subscribe(output->client, (const char *)filter.data);
    }
}

/* What follows `prefix` and a slash; NULL if the topic is not below it. */
static const char *below(const char *prefix, const char *topic)
{
    size_t size = strlen(prefix);
    return strncmp(topic, prefix, size) == 0 && topic[size] == '/' ? topic + size + 1 : NULL;
}

/* --- Results --- */

static void queue_result(struct mqtt_output *output, enum letter_kind kind, struct bytes topic,
                         struct bytes correlation)
{
    struct outbox_commands *commands = &output->commands;
    if (commands->results.size >= MAX_RESULTS_SIZE) {
        commands->results_dropped++;
        log_limited(&commands->limit, LOG_LEVEL_WARNING,
                    "mqtt: the broker sends commands faster than it takes their results; some "
                    "results are dropped");
        return;
    }
    letter_queue_add(&commands->results, kind, topic, scratch_bytes(&output->payload), correlation);
    outbox_wake(output);
}

static void on_result(void *context, const char *device, json_t *result)
{
    struct mqtt_output *output = context;
    mqtt_payload_json(&output->payload, result);
    queue_result(output, LETTER_RESULT, MQTT_TOPIC(&output->topic, device, "result"),
                 (struct bytes){0});
}

static void on_result_with_response(void *context, const char *device, json_t *result)
{
    struct response_address *address = context;
    on_result(address->output, device, result);
    queue_result(address->output, LETTER_RESPONSE, address->topic, address->correlation);
    free(address);
}

void outbox_commands_send(struct mqtt_output *output)
{
    struct letter_queue *results = &output->commands.results;
    struct mqtt_tag tag = {.kind = TAG_RESULT};
    struct letter *letter;
    while (mqtt_client_has_room(output->client) &&
           (letter = letter_queue_peek(results, LETTERS_UNSENT))) {
        letter->tries++;
        if (letter->kind == LETTER_RESULT) {
            outbox_publish(output, letter->topic, letter_payload(letter), false, tag);
        } else {
            struct mqtt_message response = {
                .topic = letter->topic,
                .payload = letter_payload(letter),
                .qos = 1,
                .correlation = letter_correlation(letter),
            };
            mqtt_client_publish(output->client, &response, tag);
        }
        letter_queue_advance(results, LETTERS_UNSENT);
    }
}

void outbox_commands_settled(struct mqtt_output *output)
{
    letter_queue_advance(&output->commands.results, LETTERS_UNSETTLED);
}

/* A result gets two tries only: its topic, which a client chose, may be why the broker hung up. */
void outbox_commands_rewind(struct mqtt_output *output)
{
    struct letter_queue *results = &output->commands.results;
    const struct letter *letter;
    while ((letter = letter_queue_peek(results, LETTERS_UNSETTLED)) && letter->tries == 2) {
        letter_queue_advance(results, LETTERS_UNSETTLED);
        output->commands.results_dropped++;
    }
    letter_queue_rewind(results);
}

void outbox_commands_free(struct mqtt_output *output)
{
    letter_queue_clear(&output->commands.results);
    json_decref(output->commands.retained_calls);
}

/* --- Response topics --- */

static bool is_own_topic(const struct mqtt_output *output, const char *topic)
{
    static const char *const kinds[] = {"status", "info", "state", "history",
                                        "event",  "set",  "call",  "result"};
    const struct config *config = gateway_config(output->gateway);
    if ((config->homeassistant.enabled && below(config->homeassistant.discovery_prefix, topic)) ||
        (config->sparkplug.enabled && below("spBv1.0", topic)))
        return true;
    const char *own = below(output->base, topic);
    if (!own)
        return false;
    struct bytes rest = bytes_of(own);
    bytes_split(&rest, '/');
    struct bytes kind = bytes_split(&rest, '/');
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        if (bytes_is(kind, kinds[i]))
            return true;
    }
    return strcmp(own, "status") == 0 || strcmp(own, "stats") == 0;
}

static void address_response(struct mqtt_output *output, const struct mqtt_message *message,
                             struct command_request *request)
{
    const char *topic = message->response_topic;
    if (!topic[0] || topic[0] == '$' || strpbrk(topic, "+#") || is_own_topic(output, topic)) {
        log_limited(&output->commands.limit, LOG_LEVEL_WARNING,
                    "mqtt: the response topic '%.200s' is the gateway's own, or not one to publish "
                    "on: the answer goes to `result` only",
                    topic);
        return;
    }
    struct bytes correlation = message->correlation;
    size_t topic_size = strlen(topic);
    struct response_address *address =
        alloc_zeroed(sizeof *address + topic_size + 1 + correlation.size);
    uint8_t *storage = memcpy(address + 1, topic, topic_size + 1);
    if (correlation.size)
        correlation.data = memcpy(storage + topic_size + 1, correlation.data, correlation.size);
    *address = (struct response_address){output, {storage, topic_size}, correlation};
    request->done = on_result_with_response;
    request->context = address;
}

/* --- Commands --- */

/* An empty call runs an action, but an empty message is also how a retained one is cleared. MQTT 5
 * shows that by the flag. Under 3.1.1 it is taken so once after a retained call was seen there. */
static bool clears_retained_call(struct mqtt_output *output, const struct mqtt_message *message)
{
    json_t **seen = &output->commands.retained_calls;
    if (message->payload.size == 0) {
        bool expected = *seen && json_object_del(*seen, message->topic) == 0;
        return message->retain || expected;
    }
    if (message->retain && gateway_config(output->gateway)->mqtt.version == MQTT_3_1_1) {
        if (!*seen)
            *seen = json_object();
        if (json_object_size(*seen) < MAX_RETAINED_CALLS)
            json_object_set_new_nocheck(*seen, message->topic, json_true());
    }
    return false;
}

/* Cuts DEVICE/set, DEVICE/set/POINT or DEVICE/call/ACTION into the request. */
static bool parse_levels(char *levels, struct command_request *request)
{
    request->device = strsep(&levels, "/");
    const char *verb = strsep(&levels, "/");
    if (!verb || (levels && strchr(levels, '/')))
        return false;
    if (strcmp(verb, "set") == 0) {
        request->point = levels;
        return true;
    }
    request->action = levels;
    return levels && strcmp(verb, "call") == 0;
}

bool outbox_commands_receive(struct mqtt_output *output, const struct mqtt_message *message,
                             int64_t arrived_ms)
{
    const char *own = below(output->base, message->topic);
    if (!own)
        return false;
    struct command_request request = {
        .payload = message->payload,
        .retained = message->retain,
        .arrived_ms = arrived_ms,
        .lifetime_ms = message->lifetime_ms,
        .done = on_result,
        .context = output,
    };
    char *levels = alloc_text(own);
    bool is_command = parse_levels(levels, &request);
    if (is_command &&
        (request.action ? !clears_retained_call(output, message) : message->payload.size > 0)) {
        if (message->response_topic)
            address_response(output, message, &request);
        gateway_submit(output->gateway, &request);
    }
    free(levels);
    return is_command;
}
