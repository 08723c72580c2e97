#include "probe_config.h"

#include "drivers.h"
#include "point.h"

#include <stdio.h>
#include <string.h>

static struct config *pick_device(const struct invocation *invocation,
                                  const struct config_context *context)
{
    struct config *config = config_load(invocation->config_path, context);
    struct device_config *picked = config ? cli_find_device(config, invocation->operands[0]) : NULL;
    if (!picked) {
        config_free(config);
        return NULL;
    }
    for (size_t i = 0; i < config->device_count; i++) {
        if (config->devices[i] != picked)
            device_config_free(config->devices[i]);
    }
    config->devices[0] = picked;
    config->device_count = 1;
    return config;
}

/* Takes `events.listen=0.0.0.0:20001`, or `points=in1..4,out1`. */
static bool add_key(json_t *device, const char *word)
{
    struct bytes value = bytes_of(word);
    struct bytes path = bytes_split(&value, '=');
    if (path.size == 0 || value.size == 0)
        return false;
    json_t *map = device;
    struct bytes key = bytes_split(&path, '.');
    for (; path.size; key = bytes_split(&path, '.')) {
        if (!json_is_object(json_object_getn(map, (const char *)key.data, key.size)))
            json_object_setn_new(map, (const char *)key.data, key.size, json_object());
        map = json_object_getn(map, (const char *)key.data, key.size);
    }
    json_t *json = NULL;
    if (bytes_is(key, "points") && memchr(value.data, ',', value.size)) {
        for (json = json_array(); value.size;) {
            struct bytes id = bytes_split(&value, ',');
            json_array_append_new(json, json_stringn((const char *)id.data, id.size));
        }
    } else {
        json = json_stringn((const char *)value.data, value.size);
    }
    return json_object_setn_new(map, (const char *)key.data, key.size, json) == 0;
}

static void assume_required(json_t *device, const struct driver *driver)
{
    for (const struct option *option = driver->options; option && option->name; option++) {
        if (!option->required || option->type != OPTION_INTEGER ||
            json_object_get(device, option->name))
            continue;
        json_object_set_new(device, option->name, json_integer((json_int_t)option->min));
        fprintf(stderr, "Assuming %s=%.0f; give %s=N after the link for another.\n", option->name,
                option->min, option->name);
    }
}

/* The position is in a text that the user never saw. */
static void print_without_position(const char *line)
{
    cli_refuse("%s", strchr(line, ' ') + 1);
}

static struct config *describe_device(const struct invocation *invocation,
                                      struct config_context *context)
{
    const struct driver *driver = cli_find_driver(invocation->operands[0]);
    if (!driver)
        return NULL;
    json_t *device = json_pack("{ss}", "driver", driver->name);
    json_object_set_new(device, "link", json_string(invocation->operands[1]));
    json_t *root = json_pack("{s{so}}", "devices", driver->name, device);
    for (size_t i = 2; i < invocation->operand_count; i++) {
        if (!add_key(device, invocation->operands[i])) {
            cli_refuse("after the link come KEY=VALUE pairs, such as units=4 or points=all");
            json_decref(root);
            return NULL;
        }
    }
    assume_required(device, driver);
    char *text = json_dumps(root, 0); /* JSON is YAML too */
    json_decref(root);
    context->report = print_without_position;
    struct config *config = text ? config_parse("probe", bytes_of(text), context) : NULL;
    free(text);
    return config;
}

/* Without -c, a lone operand is a device of the default config, unless it is a DRIVER or LINK. */
static bool names_device(const struct invocation *invocation)
{
    if (invocation->operand_count != 1)
        return false;
    if (invocation->config_given)
        return true;
    for (const struct driver *const *driver = all_drivers; *driver; driver++) {
        if (strcmp((*driver)->name, invocation->operands[0]) == 0)
            return false;
    }
    return !strchr(invocation->operands[0], ':');
}

struct config *probe_config_load(const struct invocation *invocation)
{
    struct config_context context = cli_config_context();
    context.without_secrets = true;
    if (names_device(invocation))
        return pick_device(invocation, &context);
    if (invocation->operand_count >= 2 && !invocation->config_given)
        return describe_device(invocation, &context);
    cli_refuse("probe takes -c FILE DEVICE, or DRIVER LINK: probe siox tcp://192.168.0.100");
    return NULL;
}
