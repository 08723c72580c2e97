/* Messages, and keeping answers with their queries.
 *
 * Answers carry no tag but come in order, so the answer to a marker, a query whose answer looks
 * like no other, proves that nothing older can follow. A marker that was sent twice leaves an
 * answer behind that could pass for the next proof, so two markers take turns: by the time one is
 * used again, the other's answer has followed all of its own. */
#include "uio5144.h"

#include <stdarg.h>
#include <stdio.h>

#define MESSAGE_SIZE 160
#define SELF_TEST_MS 5000

struct question {
    const char *(*decode)(struct bytes frame, void *result);
    void *result;
    struct uio5144_state *state;
};

static const char *decode_numbers(struct bytes frame, void *result)
{
    return uio5144_decode_numbers(frame, result);
}

static const char *decode_identity(struct bytes frame, void *result)
{
    return uio5144_decode_identity(frame, result);
}

static const char *decode_format(struct bytes frame, void *result)
{
    return uio5144_decode_format(frame, result);
}

static const char *decode_play_state(struct bytes frame, void *result)
{
    return uio5144_decode_play_state(frame, result);
}

/* Reading a latch clears it, so its late answer is the only record of those pulses. Until the
 * next proof, that is the one number that can come. */
static bool take_owed(struct uio5144_state *state, struct bytes frame)
{
    int32_t events;
    struct uio5144_numbers numbers = {1, 0, UINT16_MAX, &events};
    if (!state->owed || uio5144_decode_numbers(frame, &numbers))
        return false;
    state->pulsed |= (uint64_t)events << __builtin_ctzll(state->owed) / 16 * 16 & state->owed;
    state->owed = 0;
    return true;
}

static const char *check_answer(void *context, struct bytes frame)
{
    const struct question *question = context;
    if (uio5144_text(frame).size == 0 || take_owed(question->state, frame))
        return DEV_SKIP;
    return question->decode(frame, question->result);
}

void uio5144_receive(struct device *dev, struct bytes frame, bool listened)
{
    (void)listened;
    if (uio5144_text(frame).size && !take_owed(dev_state(dev), frame))
        dev_reject(dev, "an answer that came too late, or unasked");
}

static enum status ask(struct device *dev, const char *text, struct question question,
                       struct request request)
{
    struct builder message = BUILDER(MESSAGE_SIZE);
    builder_printf(&message, "%s\n", text);
    question.state = dev_state(dev);
    request.bytes = builder_bytes(&message);
    request.check = check_answer;
    request.context = &question;
    return dev_ask(dev, &request, NULL);
}

static enum status ask_identity(struct device *dev, struct data *info)
{
    struct uio5144_identity identity;
    TRY(ask(dev, "*IDN?", (struct question){decode_identity, &identity}, (struct request){0}));
    if (info) {
        data_bytes(info, "manufacturer", identity.manufacturer);
        data_bytes(info, "model", identity.model);
        data_bytes(info, "serial", identity.serial);
        data_bytes(info, "firmware", identity.firmware);
    }
    return STATUS_OK;
}

static enum status ask_format(struct device *dev, struct data *info)
{
    enum uio5144_format format;
    TRY(ask(dev, ":INPUT:FORMAT?", (struct question){decode_format, &format}, (struct request){0}));
    if (info)
        data_text(info, "input_format", uio5144_format_name(format));
    return STATUS_OK;
}

static enum status ask_marker(struct device *dev, struct data *info)
{
    struct uio5144_state *state = dev_state(dev);
    bool format_marks = state->format_marks;
    TRY(format_marks ? ask_format(dev, info) : ask_identity(dev, info));
    state->format_marks = !format_marks;
    if (state->owed)
        dev_warn(dev, "the answer of an edge latch was lost, and with it any pulse that it held");
    state->owed = 0;
    return STATUS_OK;
}

enum status uio5144_resync(struct device *dev)
{
    return ask_marker(dev, NULL);
}

enum status uio5144_identify(struct device *dev)
{
    TRY(ask_marker(dev, dev_info(dev)));
    return ask_marker(dev, dev_info(dev));
}

#define FORMAT_MESSAGE(text, format)                                                               \
    do {                                                                                           \
        va_list arguments;                                                                         \
        va_start(arguments, format);                                                               \
        vsnprintf(text, sizeof(text), format, arguments);                                          \
        va_end(arguments);                                                                         \
    } while (0)

enum status uio5144_query(struct device *dev, struct uio5144_numbers numbers, const char *format,
                          ...)
{
    char text[MESSAGE_SIZE];
    FORMAT_MESSAGE(text, format);
    return ask(dev, text, (struct question){decode_numbers, &numbers}, (struct request){0});
}

enum status uio5144_query_one(struct device *dev, int32_t max, int32_t *value, const char *format,
                              ...)
{
    char text[MESSAGE_SIZE];
    FORMAT_MESSAGE(text, format);
    return uio5144_query(dev, (struct uio5144_numbers){1, 0, max, value}, "%s", text);
}

enum status uio5144_query_self_test(struct device *dev, int32_t *code)
{
    struct uio5144_numbers numbers = {1, INT16_MIN, INT16_MAX, code};
    return ask(dev, "*TST?", (struct question){decode_numbers, &numbers},
               (struct request){.changes = true, .extra_ms = SELF_TEST_MS});
}

enum status uio5144_query_block_format(struct device *dev, unsigned block,
                                       enum uio5144_format *format)
{
    struct builder text = BUILDER(MESSAGE_SIZE);
    builder_printf(&text, ":MEMORY:READ:FORMAT? %u", block);
    return ask(dev, builder_text(&text), (struct question){decode_format, format},
               (struct request){0});
}

enum status uio5144_query_play(struct device *dev, struct uio5144_target target,
                               enum uio5144_play_state *state)
{
    struct builder text = BUILDER(MESSAGE_SIZE);
    builder_printf(&text, ":PLAY:STATE? %s", uio5144_name(target).text);
    return ask(dev, builder_text(&text), (struct question){decode_play_state, state},
               (struct request){0});
}

enum status uio5144_take_status(struct device *dev, int32_t *status)
{
    enum status asked = uio5144_query_one(dev, UINT8_MAX, status, "*ESR?");
    /* A lost answer may have been the one that told of a reboot. */
    if (asked == STATUS_TIMEOUT || (asked == STATUS_OK && *status & UIO5144_POWER_ON))
        dev_restart(dev);
    return asked;
}

enum status uio5144_begin(struct device *dev)
{
    int32_t status;
    TRY(uio5144_take_status(dev, &status));
    if (status & UIO5144_POWER_ON)
        return dev_fail(dev, STATUS_REFUSED, "the device has just rebooted; nothing was sent");
    return STATUS_OK;
}

enum status uio5144_check(struct device *dev, const char *text)
{
    int32_t status;
    TRY(uio5144_take_status(dev, &status));
    if (status & UIO5144_POWER_ON)
        return dev_fail(dev, STATUS_REFUSED, "the device rebooted during %s", text);
    if (status & UIO5144_COMMAND_ERROR)
        return dev_fail(dev, STATUS_REFUSED, "the device did not understand %s (command error)",
                        text);
    if (status & UIO5144_EXECUTION_ERROR)
        return dev_fail(dev, STATUS_REFUSED, "the device could not carry out %s (execution error)",
                        text);
    return STATUS_OK;
}

static enum status command(struct device *dev, const char *text, bool changes)
{
    struct builder message = BUILDER(MESSAGE_SIZE);
    builder_printf(&message, "%s\n", text);
    TRY(dev_send(dev, &(struct request){builder_bytes(&message), changes}));
    return uio5144_check(dev, text);
}

enum status uio5144_change(struct device *dev, const char *format, ...)
{
    char text[MESSAGE_SIZE];
    FORMAT_MESSAGE(text, format);
    return command(dev, text, true);
}

enum status uio5144_prepare(struct device *dev, const char *format, ...)
{
    char text[MESSAGE_SIZE];
    FORMAT_MESSAGE(text, format);
    return command(dev, text, false);
}
