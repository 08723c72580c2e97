#include "payload.h"

#include "permit.h"
#include "report.h"
#include "scaling.h"
#include "text.h"

#include <math.h>
#include <string.h>

enum {
    MAX_ID = 256
};

const char *payload_text(const json_t *value)
{
    const char *text = json_string_value(value);
    return text && strlen(text) == json_string_length(value) ? text : NULL;
}

static enum status find_point(struct command *command, const char *name, const struct point **point)
{
    const struct device_config *config = command->dev->config;
    *point = report_find_named(command->dev, name);
    if (*point)
        return STATUS_OK;
    struct point_id id;
    const char *renamed = point_id_parse(config->driver, name, &id)
                              ? dev_point_name(command->dev, id.kind, id.index)
                              : NULL;
    if (renamed)
        return command_refuse(command, STATUS_UNKNOWN_POINT, "%.64s is named \"%s\" here", name,
                              renamed);
    return command_refuse(command, STATUS_UNKNOWN_POINT,
                          "the config gives this device no point named \"%.64s\"", name);
}

static enum status find_action(struct command *command, const char *name)
{
    const struct device_config *config = command->dev->config;
    struct builder offered = BUILDER(MESSAGE_SIZE);
    for (const struct action *action = config->driver->actions; action && action->name; action++) {
        bool offers = device_config_offers(config, action);
        if (strcmp(action->name, name) == 0) {
            command->action = action;
            return offers ? STATUS_OK
                          : command_refuse(command, STATUS_UNKNOWN_ACTION,
                                           "%s is not available: %s", name, config->setup.limits);
        }
        if (offers)
            builder_printf(&offered, "%s%s", offered.size ? ", " : "", action->name);
    }
    return command_refuse(command, STATUS_UNKNOWN_ACTION, "no action \"%.32s\"; there are: %s",
                          name, builder_text(&offered));
}

static enum status read_text(struct command *command, const struct point_config *point,
                             struct bytes text, union value *raw)
{
    size_t characters = 0;
    uint32_t code;
    struct bytes rest = text;
    for (size_t size; (size = text_next(rest, &code)) && code && code != '\r' && code != '\n';
         rest = bytes_from(rest, size))
        characters++;
    if (rest.size)
        return command_refuse(command, STATUS_BAD_VALUE,
                              "%s must be UTF-8 text without CR, LF or NUL", point->name);
    double most = point->settings->shape.max;
    if (most > 0 && (double)characters > most)
        return command_refuse(command, STATUS_BAD_VALUE,
                              "%s takes at most %.0f characters, not %zu", point->name, most,
                              characters);
    raw->text = arena_bytes(&command->arena, text);
    return STATUS_OK;
}

/* NAN if it is no value of that type. */
static double read_number(enum value_type type, const json_t *json, struct bytes text)
{
    bool flag;
    double number;
    if (json && !json_is_string(json)) {
        if (json_is_boolean(json))
            return type == VALUE_BOOL ? (double)json_is_true(json) : NAN;
        return json_is_number(json) ? json_number_value(json) : NAN;
    }
    if (type == VALUE_BOOL)
        return text_to_bool(bytes_trim(text), &flag) ? (double)flag : NAN;
    return bytes_to_number(bytes_trim(text), &number) ? number : NAN;
}

/* The value is `json`, or `bare` if that is NULL. */
static enum status add_write(struct command *command, const struct point *point, const json_t *json,
                             struct bytes bare)
{
    const struct point_config *config = point->config;
    enum value_type type = config->settings->shape.type;
    struct builder why = BUILDER(MESSAGE_SIZE);
    if (!permit_set(command->dev, point, &why))
        return command_refuse(command, STATUS_READ_ONLY, "%s", builder_text(&why));

    struct write *write = &command->writes[command->count++];
    write->id = config->id;
    struct bytes text = bare;
    if (json_is_string(json))
        text = (struct bytes){(const uint8_t *)json_string_value(json), json_string_length(json)};
    if (type == VALUE_TEXT && (!json || json_is_string(json)))
        return read_text(command, config, text, &write->raw);
    double number = read_number(type, json, text);
    if (type == VALUE_NUMBER && isnan(number))
        return command_refuse(command, STATUS_BAD_VALUE, "%s must be a decimal number",
                              config->name);
    if (!scaling_prepare_write(config->settings, number, &write->raw, &why))
        return command_refuse(command, STATUS_BAD_VALUE, "%s %s", config->name, builder_text(&why));
    return STATUS_OK;
}

static void reserve_writes(struct command *command, size_t count)
{
    command->writes = arena_alloc(&command->arena, count * sizeof *command->writes);
    command->readings = arena_alloc(&command->arena, count * sizeof *command->readings);
}

/* A misspelt "expires" must not pass as a command that never expires. */
static enum status only_member(struct command *command, json_t *object, const char *name,
                               json_t **member)
{
    const char *key;
    json_t *value;
    json_object_foreach (object, key, value) {
        if (strcmp(key, name) != 0)
            return command_refuse(command, STATUS_BAD_VALUE,
                                  "unknown key \"%.64s\": the keys are %s, id and expires", key,
                                  name);
    }
    *member = json_object_get(object, name);
    return *member ? STATUS_OK
                   : command_refuse(command, STATUS_BAD_VALUE,
                                    "the payload must be a JSON object with \"%s\"", name);
}

static enum status read_one(struct command *command, const struct point *point, json_t *object,
                            struct bytes payload)
{
    json_t *value = NULL;
    if (object)
        TRY(only_member(command, object, "value", &value));
    reserve_writes(command, 1);
    return add_write(command, point, value, payload);
}

static enum status read_several(struct command *command, json_t *object)
{
    json_t *points = NULL;
    TRY(only_member(command, object, "points", &points));
    if (json_object_size(points) == 0)
        return command_refuse(
            command, STATUS_BAD_VALUE,
            "\"points\" must be an object of names and values, with at least one");
    command->several = true;
    reserve_writes(command, json_object_size(points));
    const char *name;
    json_t *value;
    json_object_foreach (points, name, value) {
        const struct point *point;
        TRY(find_point(command, name, &point));
        TRY(add_write(command, point, value, (struct bytes){0}));
    }
    return STATUS_OK;
}

static enum status read_call(struct command *command, json_t *object, struct bytes payload)
{
    const struct device_config *config = command->dev->config;
    const struct action *action = command->action;
    if ((action->flags & ACTION_CHANGES) && !config->setup.writable)
        return command_refuse(
            command, STATUS_READ_ONLY, "%s changes the device, which needs \"writable: true\"%s",
            action->name, action->flags == ACTION_GUARDED ? " and an entry in \"allow\"" : "");
    if (!device_config_permits(config, action))
        return command_refuse(command, STATUS_NOT_ALLOWED,
                              "%s is guarded: name it in the device's \"allow\"", action->name);
    if (!object && bytes_trim(payload).size)
        return command_refuse(command, STATUS_BAD_VALUE,
                              "the payload must be empty, or a JSON object of arguments");
    command->data = json_object();
    return arguments_read(command, object);
}

/* Takes `id` and `expires` out of the object. */
static enum status read_envelope(struct command *command, json_t *object)
{
    json_t *id = json_object_get(object, "id");
    if (json_is_number(id))
        json_object_set(command->result, "id", id);
    else if (payload_text(id) && json_string_length(id) <= MAX_ID)
        json_object_set_new(command->result, "id", json_string(payload_text(id)));
    else if (id && !json_is_null(id))
        return command_refuse(command, STATUS_BAD_VALUE,
                              "\"id\" must be a number, or text of at most 256 bytes");
    json_t *expires = json_object_get(object, "expires");
    if (expires && !json_is_number(expires))
        return command_refuse(command, STATUS_BAD_VALUE,
                              "\"expires\" must be a number: UTC epoch milliseconds");
    if (expires)
        command->expires_ts_ms = (int64_t)fmin(fmax(json_number_value(expires), 1), 1e18);
    json_object_del(object, "id");
    json_object_del(object, "expires");
    return STATUS_OK;
}

/* Leaves `*object` NULL for a bare value. Whatever starts with a brace must be an envelope, so
 * that a broken one is never written to a device as text. */
static enum status parse(struct command *command, struct bytes payload, json_t **object)
{
    if (payload.size > COMMAND_MAX_PAYLOAD)
        return command_refuse(command, STATUS_BAD_VALUE,
                              "the payload is too large: the limit is 64 KiB");
    if (bytes_starts_with(payload, "\uFEFF")) /* from a file that a Windows tool saved */
        payload = bytes_from(payload, 3);
    if (!bytes_starts_with(bytes_trim(payload), "{"))
        return STATUS_OK;
    const size_t flags = JSON_REJECT_DUPLICATES | JSON_ALLOW_NUL;
    json_error_t error;
    *object = json_loadb((const char *)payload.data, payload.size, flags, &error);
    if (!*object && json_error_code(&error) == json_error_numeric_overflow)
        *object = json_loadb((const char *)payload.data, payload.size,
                             flags | JSON_DECODE_INT_AS_REAL, &error);
    if (*object)
        return read_envelope(command, *object);
    /* The rest of Jansson's message quotes the payload, which may hold a secret. */
    const char *quote = strstr(error.text, " near ");
    return command_refuse(command, STATUS_BAD_VALUE, "the payload is not JSON: %.*s at byte %d",
                          quote ? (int)(quote - error.text) : JSON_ERROR_TEXT_LENGTH, error.text,
                          error.position);
}

static enum status interpret(struct command *command, const struct command_request *request,
                             enum status parsed, json_t *object)
{
    if (request->retained)
        return command_refuse(
            command, STATUS_RETAINED,
            "a retained command may be old: clear it, and publish without retain");
    if (!command->dev)
        return command_refuse(command, STATUS_UNKNOWN_DEVICE, "there is no device \"%.64s\"",
                              request->device);
    const struct point *point = NULL;
    if (request->point)
        TRY(find_point(command, request->point, &point));
    else if (request->action)
        TRY(find_action(command, request->action));
    TRY(parsed);
    if (point)
        return read_one(command, point, object, request->payload);
    return command->action ? read_call(command, object, request->payload)
                           : read_several(command, object);
}

enum status payload_read(struct command *command, const struct command_request *request)
{
    json_t *object = NULL;
    enum status status = parse(command, request->payload, &object);
    status = interpret(command, request, status, object);
    json_decref(object);
    return status;
}
