/* What a client sends, checked into a command: its target, its envelope and its values. */
#pragma once

#include "command.h"

/* `command->dev` is NULL for an unknown device. The result gets its `id` whatever the outcome. */
enum status payload_read(struct command *command, const struct command_request *request);
/* Fills `command->arguments` from the members of `object`, by the action's table. */
enum status arguments_read(struct command *command, json_t *object);
/* The text of a JSON string, or NULL if it is none or holds NUL. */
const char *payload_text(const json_t *value);
