#include "protocol.h"

#define HEAD_SIZE 5 /* "@01RD" */
#define TAIL_SIZE 4 /* the FCS, "*" and CR */

static const char *const headers[] = {
    [CCL_GW_READ] = "RD",
    [CCL_GW_WRITE] = "WD",
    [CCL_GW_TEST] = "TS",
};

/* The last row stands for every other code. */
static const struct code_row {
    unsigned code;
    enum ccl_gw_cause cause;
    const char *meaning;
} codes[] = {
    {CCL_GW_DONE, CCL_GW_BY_NOTHING, "done"},
    {CCL_GW_RUN_MODE, CCL_GW_BY_UNIT, "not possible in run mode"},
    {CCL_GW_MONITOR_MODE, CCL_GW_BY_UNIT, "not possible in monitor mode"},
    {CCL_GW_ADDRESS_OVER, CCL_GW_BY_RANGE, "the address is beyond the unit's last word"},
    {CCL_GW_TEST_MODE, CCL_GW_BY_UNIT, "not possible in test mode"},
    {CCL_GW_BAD_FCS, CCL_GW_BY_NOISE, "the unit received a wrong FCS"},
    {CCL_GW_BAD_FORMAT, CCL_GW_BY_RANGE, "the command's format is wrong"},
    {CCL_GW_BAD_AREA, CCL_GW_BY_RANGE, "these words cannot be read or written"},
    {CCL_GW_NO_COMMAND, CCL_GW_BY_UNIT, "the unit has no such command"},
    {CCL_GW_TOO_LONG, CCL_GW_BY_RANGE, "the frame is too long"},
    {0xA3, CCL_GW_BY_NOISE, "aborted by a wrong FCS; some words may have been written"},
    {0xA4, CCL_GW_BY_NOISE, "aborted by a wrong format; some words may have been written"},
    {0xA5, CCL_GW_BY_NOISE, "aborted by wrong data; some words may have been written"},
    {0xA8, CCL_GW_BY_NOISE, "aborted by too long a frame; some words may have been written"},
    {0xFF, CCL_GW_BY_NOISE, "an unknown code, probably from noise on the line"},
};

static struct bytes header_of(struct bytes frame)
{
    return bytes_slice(frame, 3, 2);
}

size_t ccl_gw_frame(struct bytes input)
{
    for (size_t i = 0; i < input.size; i++) {
        if (input.data[i] == '\r')
            return i + 1;
        if (input.data[i] != '@' || i == 0)
            continue;
        /* Only a test may hold "@". Elsewhere it starts the frame after junk or a cut one. */
        if (i < HEAD_SIZE || input.data[0] != '@' || !bytes_is(header_of(input), "TS"))
            return i;
    }
    return 0;
}

bool ccl_gw_unit(struct bytes frame, unsigned *unit)
{
    uint64_t number;
    if (frame.size <= HEAD_SIZE || frame.data[0] != '@' || !bytes_ends_with(frame, "\r") ||
        !bytes_to_unsigned(bytes_slice(frame, 1, 2), 10, &number))
        return false;
    *unit = (unsigned)number;
    return true;
}

static const struct code_row *find_code(unsigned code)
{
    const struct code_row *row = codes;
    while (row->code != code && row < &codes[COUNT_OF(codes) - 1])
        row++;
    return row;
}

const char *ccl_gw_code_meaning(unsigned code)
{
    return find_code(code)->meaning;
}

enum ccl_gw_cause ccl_gw_code_cause(unsigned code)
{
    return find_code(code)->cause;
}

static unsigned fcs_of(struct bytes body)
{
    unsigned fcs = 0;
    for (size_t i = 0; i < body.size; i++)
        fcs ^= body.data[i];
    return fcs;
}

static void add_tail(struct builder *frame)
{
    builder_printf(frame, "%02X*\r", fcs_of(builder_bytes(frame)));
}

static void add_words(const struct ccl_gw_command *command, struct builder *frame)
{
    for (unsigned i = 0; i < command->count; i++)
        builder_printf(frame, "%04X", command->words[i]);
}

/* Checks the envelope, and gives the text inside. */
static enum ccl_gw_code unwrap(struct bytes frame, unsigned *unit, struct bytes *text)
{
    if (frame.size > CCL_GW_FRAME_SIZE)
        return CCL_GW_TOO_LONG;
    if (!ccl_gw_unit(frame, unit) || frame.size < HEAD_SIZE + TAIL_SIZE ||
        !bytes_ends_with(frame, "*\r"))
        return CCL_GW_BAD_FORMAT;
    struct bytes body = bytes_slice(frame, 0, frame.size - TAIL_SIZE);
    uint64_t fcs;
    if (!bytes_to_unsigned(bytes_slice(frame, body.size, 2), 16, &fcs) || fcs != fcs_of(body))
        return CCL_GW_BAD_FCS;
    *text = bytes_from(body, HEAD_SIZE);
    return CCL_GW_DONE;
}

static bool take_field(struct bytes *text, size_t digits, unsigned base, unsigned *value)
{
    uint64_t number;
    if (text->size < digits || !bytes_to_unsigned(bytes_slice(*text, 0, digits), base, &number))
        return false;
    *text = bytes_from(*text, digits);
    *value = (unsigned)number;
    return true;
}

/* The text must be exactly the command's count of words. */
static bool take_words(struct bytes text, struct ccl_gw_command *command)
{
    if (text.size != 4 * (size_t)command->count)
        return false;
    for (unsigned i = 0, word; i < command->count; i++) {
        if (!take_field(&text, 4, 16, &word))
            return false;
        command->words[i] = (uint16_t)word;
    }
    return true;
}

bool ccl_gw_encode_command(const struct ccl_gw_command *command, struct builder *frame)
{
    struct bytes rest = command->text;
    if (command->count > CCL_GW_FRAME_WORDS || bytes_split(&rest, '\r').size != command->text.size)
        return false;
    builder_printf(frame, "@%02u%s", command->unit, headers[command->verb]);
    switch (command->verb) {
    case CCL_GW_READ:
        builder_printf(frame, "%04u%04u", command->first, command->count);
        break;
    case CCL_GW_WRITE:
        builder_printf(frame, "%04u", command->first);
        add_words(command, frame);
        break;
    case CCL_GW_TEST:
        builder_add(frame, command->text);
        break;
    }
    add_tail(frame);
    return !frame->overflowed && frame->size <= CCL_GW_FRAME_SIZE;
}

const char *ccl_gw_decode_answer(struct bytes frame, struct ccl_gw_command *command, unsigned *code)
{
    unsigned unit;
    struct bytes text;
    enum ccl_gw_code damage = unwrap(frame, &unit, &text);
    if (damage != CCL_GW_DONE)
        return damage == CCL_GW_BAD_FCS ? "wrong FCS" : "not a Host Link frame";
    if (unit != command->unit)
        return "from another unit";
    if (bytes_is(header_of(frame), "IC") && text.size == 0) {
        *code = CCL_GW_NO_COMMAND;
        return NULL;
    }
    if (!bytes_is(header_of(frame), headers[command->verb]))
        return "the answer to another command";
    if (command->verb == CCL_GW_TEST && bytes_equal(text, command->text)) {
        *code = CCL_GW_DONE;
        return NULL;
    }
    bool coded = take_field(&text, 2, 16, code);
    if (coded && *code != CCL_GW_DONE && text.size == 0)
        return NULL;
    if (command->verb == CCL_GW_TEST)
        return "the answer to another test";
    if (!coded || *code != CCL_GW_DONE)
        return "no valid end code";
    if (command->verb == CCL_GW_WRITE)
        return text.size == 0 ? NULL : "wrong length";
    return take_words(text, command) ? NULL : "wrong length, or words that are not hex";
}

static bool take_range(struct bytes text, struct ccl_gw_command *command)
{
    if (!take_field(&text, 4, 10, &command->first))
        return false;
    if (command->verb == CCL_GW_READ)
        return take_field(&text, 4, 10, &command->count) && text.size == 0;
    command->count = (unsigned)(text.size / 4);
    return command->count > 0 && take_words(text, command);
}

enum ccl_gw_code ccl_gw_decode_command(struct bytes frame, struct ccl_gw_command *command)
{
    *command = (struct ccl_gw_command){0};
    struct bytes text;
    enum ccl_gw_code damage = unwrap(frame, &command->unit, &text);
    if (damage != CCL_GW_DONE)
        return damage;
    size_t verb = 0;
    while (!bytes_is(header_of(frame), headers[verb])) {
        if (++verb == COUNT_OF(headers))
            return CCL_GW_NO_COMMAND;
    }
    command->verb = (enum ccl_gw_verb)verb;
    if (command->verb == CCL_GW_TEST) {
        command->text = text;
        return CCL_GW_DONE;
    }
    if (!take_range(text, command))
        return CCL_GW_BAD_FORMAT;
    if (command->count == 0)
        return CCL_GW_BAD_AREA;
    if (command->first + command->count > CCL_GW_WORDS)
        return CCL_GW_ADDRESS_OVER;
    return command->count > CCL_GW_FRAME_WORDS ? CCL_GW_TOO_LONG : CCL_GW_DONE;
}

void ccl_gw_encode_answer(const struct ccl_gw_command *command, struct builder *frame)
{
    builder_printf(frame, "@%02u%s", command->unit, headers[command->verb]);
    builder_add(frame, command->verb == CCL_GW_TEST ? command->text : BYTES("00"));
    if (command->verb == CCL_GW_READ)
        add_words(command, frame);
    add_tail(frame);
}

void ccl_gw_encode_refusal(struct bytes refused, enum ccl_gw_code code, struct builder *frame)
{
    builder_add(frame, bytes_slice(refused, 0, HEAD_SIZE));
    builder_printf(frame, "%02X", (unsigned)code);
    add_tail(frame);
}
