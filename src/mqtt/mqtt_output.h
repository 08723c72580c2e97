/* The JSON topics of docs/topics.md, with the promises of docs/reliability.md. */
#pragma once

#include "gateway.h"
#include "mqtt_client.h"
#include "spool.h"

struct mqtt_output;

/* Opens the spool and adds the output, which keeps the gateway's events and frees itself when the
 * gateway stops. NULL, after logging why, if `state_dir` is in use or of a newer format. */
struct mqtt_output *mqtt_output_start(struct gateway *gateway);

/* For outputs that were added later. Each may use it until its own `stop` hook returns. */
struct spool *mqtt_output_spool(const struct mqtt_output *output);

/* Further retained topics on the same connection. Embed it in the add-on's struct.
 *
 * They are asked for one at a time as the broker takes them: all after each connect and reload,
 * and a device's after its `described`. A topic that is no longer named is cleared, even if it was
 * last named in an earlier run. So an add-on that is switched off stays attached and counts 0.
 * `device` is NULL for the topics of the gateway itself. The hooks run from the loop, never inside
 * an output's hook. */
struct mqtt_addon {
    size_t (*count)(struct mqtt_addon *addon, const struct device_view *device);
    /* Appends the whole topic. Appending nothing skips this index. Keep it cheap. */
    void (*topic)(struct mqtt_addon *addon, const struct device_view *device, size_t index,
                  struct builder *topic);
    /* A new reference. NULL publishes nothing, and leaves what the broker holds. */
    json_t *(*payload)(struct mqtt_addon *addon, const struct device_view *device, size_t index);
    /* Every message that is not a command, also for filters that it no longer wants. */
    void (*received)(struct mqtt_addon *addon, const struct mqtt_message *message);
};

/* There is one add-on at most. Attach it before the loop runs. It is not called once the gateway
 * stops its outputs, so its own `stop` hook may free it. */
void mqtt_output_attach(struct mqtt_output *output, struct mqtt_addon *addon);
/* One filter. A reload may end the subscription: call it again from `reloaded`. */
void mqtt_output_subscribe(struct mqtt_output *output, const char *filter);
/* Asks for the add-on's topics of one device again. An output's hook may call it. */
void mqtt_output_renew(struct mqtt_output *output, const struct device_view *device);
/* Publishes every retained topic again, the add-on's too, and `stats`. */
void mqtt_output_republish(struct mqtt_output *output);
