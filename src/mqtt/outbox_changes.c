/* A change reaches `state` through this queue, or `history` through the spool. While it is unclear
 * which, it is in both, and the spool's reader is kept away from its row. */
#include "outbox.h"

enum {
    MAX_QUEUE_SIZE = 12 << 20
};

enum letter_kind {
    LETTER_STATE, /* its topic is "DEVICE/POINT" */
    LETTER_STATUS,
};

/* Puts `level` between the device and the point. */
static const char *point_topic(struct mqtt_output *output, const char *base, const char *name,
                               struct bytes level)
{
    struct scratch *topic = &output->topic;
    struct bytes point = bytes_of(name);
    topic->size = 0;
    if (base)
        MQTT_TOPIC(topic, base, "");
    scratch_add(topic, bytes_split(&point, '/'));
    scratch_add(topic, level);
    scratch_add(topic, point);
    return (const char *)topic->data;
}

void outbox_changes_copy(struct mqtt_output *output)
{
    struct outbox_changes *changes = &output->changes;
    for (struct letter *letter; (letter = letter_queue_peek(&changes->queue, LETTERS_UNCOPIED));) {
        if (letter->kind == LETTER_STATE) {
            if (changes->copied++ == 0)
                spool_limit(output->spool, SPOOL_HISTORY, spool_last_id(output->spool));
            struct spool_row row = {
                .name = point_topic(output, NULL, letter->topic, BYTES("/history/")),
                .body = letter_payload(letter),
            };
            letter->row_id = spool_append(output->spool, SPOOL_HISTORY, &row);
        }
        letter_queue_advance(&changes->queue, LETTERS_UNCOPIED);
    }
}

bool outbox_changes_add_state(struct mqtt_output *output, const struct device_view *device,
                              const struct point *point)
{
    struct letter_queue *queue = &output->changes.queue;
    const char *device_name = device->config->name;
    struct bytes payload = mqtt_payload_state(&output->payload, point);
    if (!output->away && !output->congested && queue->size < MAX_QUEUE_SIZE) {
        struct bytes name = MQTT_TOPIC(&output->topic, device_name, point->config->name);
        letter_queue_add(queue, LETTER_STATE, name, payload, (struct bytes){0});
        outbox_wake(output);
        return true;
    }
    outbox_changes_copy(output); /* so that the history stays in order */
    struct bytes topic = MQTT_TOPIC(&output->topic, device_name, "history", point->config->name);
    struct spool_row row = {.name = (const char *)topic.data, .body = payload};
    spool_append(output->spool, SPOOL_HISTORY, &row);
    return false;
}

void outbox_changes_add_status(struct mqtt_output *output, const char *device, bool online)
{
    if (output->away)
        return;
    struct bytes topic = device ? MQTT_TOPIC(&output->topic, device, "status") : BYTES("status");
    letter_queue_add(&output->changes.queue, LETTER_STATUS, topic,
                     online ? BYTES("online") : BYTES("offline"), (struct bytes){0});
    output->changes.status_unsent = true;
    outbox_wake(output);
}

size_t outbox_changes_unsent(const struct mqtt_output *output)
{
    return output->changes.queue.counts[LETTERS_UNSENT];
}

void outbox_changes_send(struct mqtt_output *output)
{
    struct letter_queue *queue = &output->changes.queue;
    struct mqtt_tag tag = {.kind = TAG_CHANGE};
    const struct letter *letter;
    while (mqtt_client_has_room(output->client) &&
           (letter = letter_queue_peek(queue, LETTERS_UNSENT))) {
        if (letter->kind == LETTER_STATUS) {
            outbox_publish(output, letter->topic, letter_payload(letter), true, tag);
        } else {
            struct mqtt_message message = {
                .topic = point_topic(output, output->base, letter->topic, BYTES("/state/")),
                .payload = letter_payload(letter),
                .qos = output->state_qos,
                .retain = true,
            };
            mqtt_client_publish(output->client, &message, tag);
        }
        letter_queue_advance(queue, LETTERS_UNSENT);
    }
    if (!outbox_changes_unsent(output))
        output->changes.status_unsent = false;
}

void outbox_changes_settled(struct mqtt_output *output)
{
    struct outbox_changes *changes = &output->changes;
    int64_t row_id = letter_queue_peek(&changes->queue, LETTERS_UNSETTLED)->row_id;
    letter_queue_advance(&changes->queue, LETTERS_UNSETTLED);
    if (!row_id)
        return;
    spool_remove(output->spool, SPOOL_HISTORY, row_id);
    spool_limit(output->spool, SPOOL_HISTORY, --changes->copied ? row_id : INT64_MAX);
}

void outbox_changes_abandon(struct mqtt_output *output)
{
    outbox_changes_copy(output);
    letter_queue_clear(&output->changes.queue);
    output->changes.copied = 0;
    spool_limit(output->spool, SPOOL_HISTORY, INT64_MAX);
}
