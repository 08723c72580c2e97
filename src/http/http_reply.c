#include "http_reply.h"

#include "point.h"
#include "text.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static char *reserve(struct http_reply *reply, size_t size)
{
    if (size >= reply->capacity - reply->size) {
        reply->capacity = (reply->size + size) * 3 / 2 + 1024;
        reply->body = alloc_resize(reply->body, reply->capacity);
    }
    return reply->body + reply->size;
}

void http_reply_add(struct http_reply *reply, struct bytes bytes)
{
    if (bytes.size)
        memcpy(reserve(reply, bytes.size), bytes.data, bytes.size);
    reply->size += bytes.size;
}

void http_reply_printf(struct http_reply *reply, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    size_t size = (size_t)vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    va_start(arguments, format);
    vsnprintf(reserve(reply, size), size + 1, format, arguments);
    va_end(arguments);
    reply->size += size;
}

static int add_dumped(const char *text, size_t size, void *reply)
{
    http_reply_add(reply, (struct bytes){(const uint8_t *)text, size});
    return 0;
}

void http_reply_json(struct http_reply *reply, json_t *value)
{
    json_dump_callback(value, add_dumped, reply, JSON_STYLE);
    json_decref(value);
}

void http_reply_fail(struct http_reply *reply, enum http_status status, const char *format, ...)
{
    char message[300];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    reply->status = status;
    reply->type = HTTP_JSON;
    http_reply_json(reply, json_pack("{s:o}", "error", http_json_text(message)));
    http_reply_add(reply, BYTES("\n"));
}

void http_reply_free(struct http_reply *reply)
{
    free(reply->body);
    free(reply->cursor);
}

json_t *http_json_text(const char *text)
{
    json_t *string = text ? json_string(text) : json_null();
    if (string)
        return string;
    char *repaired = text_repair(bytes_of(text));
    string = json_string(repaired);
    free(repaired);
    return string;
}
