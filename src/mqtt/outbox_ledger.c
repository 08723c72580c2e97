/* The spool holds a record of retained topics for each device, and one for the gateway. It lists
 * those in use, then those that are not, until the broker has acknowledged clearing them. */
#include "outbox.h"

#include "topic_list.h"

#include <string.h>

#define RECORD_PREFIX "retained/"

struct clearing {
    struct list node;
    char *record;
    size_t used_size; /* of the record's first part */
    struct topic_reader reader;
    int64_t serial;
};

static struct clearing *clearing_at(struct list *node)
{
    return CONTAINER_OF(node, struct clearing, node);
}

static void free_clearing(struct clearing *clearing)
{
    list_remove(&clearing->node);
    topic_reader_free(&clearing->reader);
    free(clearing->record);
    free(clearing);
}

static struct clearing *find_clearing(struct outbox_ledger *ledger, const char *record)
{
    list_for_each (node, &ledger->clearings) {
        if (strcmp(clearing_at(node)->record, record) == 0)
            return clearing_at(node);
    }
    return NULL;
}

/* `used` holds the topics in use. */
static void reconcile(struct mqtt_output *output, const char *record, struct topic_writer *used)
{
    struct outbox_ledger *ledger = &output->ledger;
    struct bytes known = spool_record(output->spool, record);
    size_t used_size = used->list.size;
    if (known.size && !bytes_equal(known, scratch_bytes(&used->list)))
        topic_writer_add_missing(used, known);
    spool_set_record(output->spool, record, scratch_bytes(&used->list));

    struct clearing *clearing = find_clearing(ledger, record);
    if (!clearing && used->list.size == used_size)
        return;
    if (!clearing) {
        clearing = alloc_zeroed(sizeof *clearing);
        clearing->record = alloc_text(record);
        list_append(&ledger->clearings, &clearing->node);
    }
    clearing->reader.offset = clearing->used_size = used_size;
    clearing->serial = ++ledger->last_serial;
}

static void list_device_topics(struct mqtt_output *output, const struct device_config *device,
                               struct topic_writer *used)
{
    struct scratch *topic = &output->topic;
    topic_writer_add(used, MQTT_TOPIC(topic, output->base, device->name, "status"));
    topic_writer_add(used, MQTT_TOPIC(topic, output->base, device->name, "info"));
    for (size_t i = 0; i < device->point_count; i++) {
        const char *point = device->points[i].name;
        topic_writer_add(used, MQTT_TOPIC(topic, output->base, device->name, "state", point));
    }
}

static void list_addon_topics(struct mqtt_addon *addon, const struct device_view *device,
                              struct topic_writer *used)
{
    for (size_t i = 0, count = addon->count(addon, device); i < count; i++) {
        struct builder topic = BUILDER(ADDON_TOPIC_SIZE);
        addon->topic(addon, device, i, &topic);
        if (builder_bytes(&topic).size)
            topic_writer_add(used, builder_bytes(&topic));
    }
}

void outbox_ledger_record(struct mqtt_output *output, const struct device_view *device)
{
    struct topic_writer used = {0};
    if (device)
        list_device_topics(output, device->config, &used);
    else
        topic_writer_add(&used, MQTT_TOPIC(&output->topic, output->base, "status"));
    if (output->addon)
        list_addon_topics(output->addon, device, &used);
    char *record = alloc_printf(RECORD_PREFIX "%s", device ? device->config->name : "");
    reconcile(output, record, &used);
    free(record);
    topic_writer_free(&used);
}

struct orphan_search {
    struct gateway *gateway;
    json_t *records;
};

static void note_orphan(void *context, const char *record)
{
    struct orphan_search *search = context;
    if (!bytes_starts_with(bytes_of(record), RECORD_PREFIX))
        return;
    const char *device = record + strlen(RECORD_PREFIX);
    if (device[0] && !gateway_find_device(search->gateway, device))
        json_array_append_new(search->records, json_string_nocheck(record));
}

void outbox_ledger_record_orphans(struct mqtt_output *output)
{
    struct orphan_search search = {output->gateway, json_array()};
    spool_each_record(output->spool, note_orphan, &search);
    for (size_t i = 0; i < json_array_size(search.records); i++) {
        struct topic_writer none = {0};
        reconcile(output, json_string_value(json_array_get(search.records, i)), &none);
        topic_writer_free(&none);
    }
    json_decref(search.records);
}

static bool send_clearing(struct mqtt_output *output, struct clearing *clearing)
{
    struct bytes list = spool_record(output->spool, clearing->record);
    if (list.size == clearing->used_size) {
        free_clearing(clearing);
        return true;
    }
    while (clearing->reader.offset < list.size) {
        if (!mqtt_client_has_spare_room(output->client))
            return false;
        struct mqtt_message message = {
            .topic = topic_reader_next(&clearing->reader, list),
            .qos = 1,
            .retain = true,
        };
        bool last = clearing->reader.offset == list.size;
        struct mqtt_tag tag = {last ? TAG_CLEARED : TAG_NONE, clearing->serial};
        mqtt_client_publish(output->client, &message, tag);
    }
    return true;
}

bool outbox_ledger_send(struct mqtt_output *output)
{
    list_for_each (node, &output->ledger.clearings) {
        if (!send_clearing(output, clearing_at(node)))
            return false;
    }
    return true;
}

void outbox_ledger_settled(struct mqtt_output *output, int64_t serial)
{
    list_for_each (node, &output->ledger.clearings) {
        struct clearing *clearing = clearing_at(node);
        if (clearing->serial != serial)
            continue;
        struct bytes list = spool_record(output->spool, clearing->record);
        spool_set_record(output->spool, clearing->record,
                         bytes_slice(list, 0, clearing->used_size));
    }
}

void outbox_ledger_rewind(struct mqtt_output *output)
{
    list_for_each (node, &output->ledger.clearings)
        clearing_at(node)->reader.offset = clearing_at(node)->used_size;
}

void outbox_ledger_free(struct mqtt_output *output)
{
    list_for_each (node, &output->ledger.clearings)
        free_clearing(clearing_at(node));
}
