/* A point that is due is published with the value that it has when its turn comes. That turn comes
 * only while no queued change is unsent, so `state` cannot step back. */
#include "outbox.h"

enum {
    /* Behind so many changes, a first reading waits as a flag and not as a message. */
    LONG_QUEUE = 2048,
    LEDGER_DEVICES_A_TURN = 4,
};

enum point_flag_bit {
    FLAG_DUE = 1 << 0,
    FLAG_READ = 1 << 1,
    FLAG_DEFERRED = 1 << 2, /* its value is in no queue and no history */
};

/* NULL for the gateway's own place, at the end. */
static const struct device_view *device_at(const struct mqtt_output *output, size_t position)
{
    return position < output->present.device_count ? gateway_device(output->gateway, position)
                                                   : NULL;
}

static void lower(size_t *cursor, size_t position)
{
    if (position < *cursor)
        *cursor = position;
}

/* --- What is due --- */

void outbox_present_renew_addon(struct mqtt_output *output, size_t position)
{
    struct outbox_present *present = &output->present;
    struct device_news *news = &present->devices[position];
    news->addon_due = news->ledger_due = true;
    news->next_addon_topic = 0;
    lower(&present->next_for_addon, position);
    lower(&present->next_for_ledger, position);
    outbox_wake(output);
}

static void renew_device(struct mqtt_output *output, const struct device_view *device)
{
    struct device_news *news = &output->present.devices[device->position];
    for (size_t i = 0; i < device->config->point_count; i++)
        news->point_flags[i] |= FLAG_DUE;
    news->next_point = 0;
    news->info_due = true;
    lower(&output->present.next_for_states, device->position);
}

void outbox_present_status(struct mqtt_output *output, const struct device_view *device,
                           bool online)
{
    output->present.devices[device->position].told_online = online;
    outbox_changes_add_status(output, device->config->name, online);
}

void outbox_present_restart(struct mqtt_output *output)
{
    for (size_t position = 0; position <= output->present.device_count; position++) {
        const struct device_view *device = device_at(output, position);
        if (device) {
            renew_device(output, device);
            outbox_present_status(output, device, device->online);
        }
        outbox_present_renew_addon(output, position);
    }
    /* Last, so that it never vouches for a device status that a crash left behind. */
    outbox_changes_add_status(output, NULL, true);
}

void outbox_present_described(struct mqtt_output *output, const struct device_view *device)
{
    output->present.devices[device->position].info_due = true;
    lower(&output->present.next_for_states, device->position);
    outbox_present_renew_addon(output, device->position);
}

void outbox_present_point(struct mqtt_output *output, const struct device_view *device,
                          const struct point *point)
{
    if (point->quality == QUALITY_UNREAD)
        return;
    struct device_news *news = &output->present.devices[device->position];
    size_t index = (size_t)(point - device->points);
    bool deferred =
        !(news->point_flags[index] & FLAG_READ) && outbox_changes_unsent(output) >= LONG_QUEUE;
    if (!deferred && outbox_changes_add_state(output, device, point)) {
        news->point_flags[index] = FLAG_READ;
        return;
    }
    news->point_flags[index] = FLAG_READ | FLAG_DUE | (deferred ? FLAG_DEFERRED : 0);
    lower(&news->next_point, index);
    lower(&output->present.next_for_states, device->position);
}

void outbox_present_abandon(struct mqtt_output *output)
{
    for (size_t position = 0; position < output->present.device_count; position++) {
        const struct device_view *device = device_at(output, position);
        const struct device_news *news = &output->present.devices[position];
        for (size_t i = news->next_point; i < device->config->point_count; i++) {
            if (news->point_flags[i] & FLAG_DEFERRED)
                outbox_present_point(output, device, &device->points[i]);
        }
    }
}

/* --- The device list --- */

void outbox_present_free(struct mqtt_output *output)
{
    struct outbox_present *present = &output->present;
    for (size_t i = 0; i < present->device_count; i++) {
        free(present->devices[i].name);
        free(present->devices[i].point_flags);
    }
    free(present->devices);
}

/* A device that a reload left alone is not published again. */
static struct device_news *carry_over(struct mqtt_output *output, size_t count)
{
    struct device_news *devices = alloc_zeroed((count + 1) * sizeof *devices);
    for (size_t i = 0; i < output->present.device_count; i++) {
        struct device_news *old = &output->present.devices[i];
        const struct device_view *device = gateway_find_device(output->gateway, old->name);
        if (device && device->config->fingerprint == old->fingerprint) {
            devices[device->position] = *old;
            *old = (struct device_news){0};
        }
    }
    return devices;
}

void outbox_present_adopt(struct mqtt_output *output)
{
    size_t count = gateway_device_count(output->gateway);
    struct device_news *devices = carry_over(output, count);
    outbox_present_free(output);
    output->present = (struct outbox_present){.devices = devices, .device_count = count};
    for (size_t position = 0; position < count; position++) {
        const struct device_view *device = gateway_device(output->gateway, position);
        struct device_news *news = &devices[position];
        bool fresh = !news->name;
        if (fresh) {
            news->name = alloc_text(device->config->name);
            news->fingerprint = device->config->fingerprint;
            news->point_flags = alloc_zeroed(device->config->point_count);
            renew_device(output, device);
        }
        if (fresh || news->told_online != device->online)
            outbox_present_status(output, device, device->online);
    }
    for (size_t position = 0; position <= count; position++)
        outbox_present_renew_addon(output, position);
    output->ledger.orphans_due = true;
}

/* --- Sending --- */

bool outbox_present_record(struct mqtt_output *output)
{
    struct outbox_present *present = &output->present;
    int budget = LEDGER_DEVICES_A_TURN;
    for (; present->next_for_ledger <= present->device_count; present->next_for_ledger++) {
        struct device_news *news = &present->devices[present->next_for_ledger];
        if (!news->ledger_due)
            continue;
        if (budget-- == 0)
            return false;
        news->ledger_due = false;
        outbox_ledger_record(output, device_at(output, present->next_for_ledger));
    }
    if (output->ledger.orphans_due)
        outbox_ledger_record_orphans(output);
    output->ledger.orphans_due = false;
    return true;
}

static void publish_state(struct mqtt_output *output, const char *device, const struct point *point)
{
    struct bytes topic =
        MQTT_TOPIC(&output->topic, output->base, device, "state", point->config->name);
    struct mqtt_message message = {
        .topic = (const char *)topic.data,
        .payload = mqtt_payload_state(&output->payload, point),
        .qos = output->state_qos,
        .retain = true,
    };
    mqtt_client_publish(output->client, &message, (struct mqtt_tag){0});
}

/* Takes the reference. */
static void publish_json(struct mqtt_output *output, const char *topic, json_t *json)
{
    struct mqtt_message message = {
        .topic = topic,
        .payload = mqtt_payload_json(&output->payload, json),
        .qos = 1,
        .retain = true,
    };
    mqtt_client_publish(output->client, &message, (struct mqtt_tag){0});
    json_decref(json);
    scratch_release(&output->payload, false);
}

static bool send_device(struct mqtt_output *output, const struct device_view *device)
{
    struct device_news *news = &output->present.devices[device->position];
    if (news->info_due) {
        if (!mqtt_client_has_spare_room(output->client))
            return false;
        news->info_due = false;
        struct bytes topic = MQTT_TOPIC(&output->topic, output->base, news->name, "info");
        publish_json(output, (const char *)topic.data, device_describe(device));
    }
    for (; news->next_point < device->config->point_count; news->next_point++) {
        uint8_t *flags = &news->point_flags[news->next_point];
        const struct point *point = &device->points[news->next_point];
        if ((*flags & FLAG_DUE) && point->quality != QUALITY_UNREAD) {
            if (!mqtt_client_has_spare_room(output->client))
                return false;
            publish_state(output, news->name, point);
            *flags |= FLAG_READ;
        }
        *flags &= FLAG_READ;
    }
    return true;
}

bool outbox_present_send_states(struct mqtt_output *output)
{
    struct outbox_present *present = &output->present;
    for (; present->next_for_states < present->device_count; present->next_for_states++) {
        if (!send_device(output, device_at(output, present->next_for_states)))
            return false;
    }
    return true;
}

static bool send_addon_topics(struct mqtt_output *output, size_t position)
{
    struct mqtt_addon *addon = output->addon;
    struct device_news *news = &output->present.devices[position];
    const struct device_view *device = device_at(output, position);
    for (size_t count = addon->count(addon, device); news->next_addon_topic < count;) {
        if (!mqtt_client_has_spare_room(output->client))
            return false;
        size_t index = news->next_addon_topic++;
        struct builder topic = BUILDER(ADDON_TOPIC_SIZE);
        addon->topic(addon, device, index, &topic);
        json_t *payload = builder_bytes(&topic).size ? addon->payload(addon, device, index) : NULL;
        if (payload)
            publish_json(output, builder_text(&topic), payload);
    }
    news->addon_due = false;
    return true;
}

bool outbox_present_send_addon(struct mqtt_output *output)
{
    struct outbox_present *present = &output->present;
    if (!output->addon)
        return true;
    for (; present->next_for_addon <= present->device_count; present->next_for_addon++) {
        if (present->devices[present->next_for_addon].addon_due &&
            !send_addon_topics(output, present->next_for_addon))
            return false;
    }
    return true;
}
