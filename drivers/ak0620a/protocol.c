#include "protocol.h"

#include "protocol_words.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define ID_SIZE 8
#define DIGEST_SIZE 32

bool ak0620a_is_word(struct bytes text)
{
    static const char symbols[] = "*.-_/|:!@#$^()[]{}";
    for (size_t i = 0; i < text.size; i++) {
        uint8_t byte = text.data[i];
        if (byte > 0x7E || (!isalnum(byte) && !memchr(symbols, byte, sizeof symbols - 1)))
            return false;
    }
    return text.size > 0;
}

bool ak0620a_is_printable(struct bytes text)
{
    for (size_t i = 0; i < text.size; i++) {
        if (text.data[i] < ' ' || text.data[i] > '~')
            return false;
    }
    return true;
}

/* --- Byte streams --- */

static size_t line_size(struct bytes input)
{
    for (size_t i = 0; i < input.size; i++) {
        if (input.data[i] == '\r' && bytes_starts_with(bytes_from(input, i), "\r\n"))
            return i + 2;
        if (input.data[i] == '\r' || input.data[i] == '\n')
            return i + 1;
    }
    return 0;
}

size_t ak0620a_frame_rs232(struct bytes input)
{
    const uint8_t *end = input.size ? memchr(input.data, '\n', input.size) : NULL;
    return end ? (size_t)(end - input.data) + 1 : 0;
}

static const struct lan_answer {
    const char *name;
    size_t fields;
    bool then_uptime;
} lan_answers[] = {
    {"MIX", 20, true},
    {"HELLO", 5, true}, /* and one more if the device has a name */
    {"DIN", 2},
    {"DTIN", 2},
    {"DCIN", 2},
    {"DOUT"},
    {"ADCAL"},
    {"AIN", 14},
    {"AOUT"},
    {"DIO-EVENT-TRIGGER-GET", 2},
    {"DIO-EVENT-TRIGGER-SET"},
    {"AIO-EVENT-TRIGGER-GET", 4},
    {"AIO-EVENT-TRIGGER-SET"},
    {"DI-CNT-SET"},
    {"DI-CNT-ALL0-RESET"},
    {"KEEP-ALIVE-TM-GET", 1},
    {"KEEP-ALIVE-TM-SET"},
    {"MSG1-GET", 1},
    {"MSG2-GET", 1},
    {"MSG1-SET"},
    {"MSG2-SET"},
    {"WDOG-DO-TM-GET", 4},
    {"WDOG-DO-TM-SET"},
    {"LOG-TIME-GET", 5},
    {"LOG-TIME-SET"},
    {"LOG-DATA-GET", AK0620A_LOG_FIELDS},
    {"LOG-DATA-SET"},
    {"IFCONFIG-GET", 3},
    {"IFCONFIG-SET"},
};

/* The answer that starts here. Our ids have one size, and no name begins with another. */
static const struct lan_answer *lan_answer_at(struct bytes input)
{
    if (input.size <= ID_SIZE || input.data[ID_SIZE] != ' ' ||
        !ak0620a_is_hex(bytes_slice(input, 0, ID_SIZE), ID_SIZE))
        return NULL;
    for (size_t i = 0; i < COUNT_OF(lan_answers); i++) {
        if (bytes_starts_with(bytes_from(input, ID_SIZE + 1), lan_answers[i].name))
            return &lan_answers[i];
    }
    return NULL;
}

/* Where the answer at the front ends, if that shows without a delimiter; else 0. */
static size_t answer_size(const struct lan_answer *answer, struct bytes input, bool quiet)
{
    size_t head = ID_SIZE + 1 + strlen(answer->name);
    struct ak0620a_reader reader = {bytes_from(input, head)};
    if (!answer->then_uptime && answer->fields == 0)
        return head;
    for (size_t i = 0; i < answer->fields; i++)
        ak0620a_take_word(&reader);
    if (!answer->then_uptime)
        return quiet && !reader.failed ? input.size : 0;
    /* An uptime has three decimals. */
    bytes_split(&reader.rest, '.');
    return reader.rest.size >= 3 ? (size_t)(reader.rest.data - input.data) + 3 : 0;
}

size_t ak0620a_frame_tcp(struct bytes input, bool quiet)
{
    size_t line = line_size(input);
    for (size_t i = 1; i < (line ? line : input.size); i++) {
        if (lan_answer_at(bytes_from(input, i)))
            return i;
    }
    if (line)
        return line;
    const struct lan_answer *answer = lan_answer_at(input);
    return answer ? answer_size(answer, input, quiet) : 0;
}

/* Where the first `word` ends, in any letter case; 0 if there is none. */
static size_t end_of(struct bytes frame, const char *word)
{
    struct bytes wanted = bytes_of(word);
    for (size_t i = 0; i + wanted.size <= frame.size; i++) {
        if (bytes_equal_any_case(bytes_slice(frame, i, wanted.size), wanted))
            return i + wanted.size;
    }
    return 0;
}

/* Where the part to hide starts. Noise can join lines, and can garble a secret's name. */
static size_t secret_start(struct bytes frame)
{
    static const char *const before_secrets[] = {"passwd ", "machine-id ", " BadValue ",
                                                 " InvalidCommand "};
    size_t start = frame.size;
    if (bytes_starts_with(frame, "@AK0620A") && frame.size > DIGEST_SIZE)
        start -= DIGEST_SIZE;
    for (size_t i = 0; i < COUNT_OF(before_secrets); i++) {
        size_t end = end_of(frame, before_secrets[i]);
        if (end && end < start)
            start = end;
    }
    struct bytes rest = frame;
    struct bytes name = bytes_split(&rest, ' ');
    if (rest.size && !bytes_starts_with(name, "#1") && !ak0620a_is_printable(name) &&
        name.size < start)
        start = name.size + 1;
    return start;
}

size_t ak0620a_redact(uint8_t *frame, size_t size)
{
    size_t end = size;
    while (end && (frame[end - 1] == '\r' || frame[end - 1] == '\n'))
        end--;
    size_t start = secret_start((struct bytes){frame, end});
    if (start == end)
        return size;
    frame[start] = '*';
    memmove(frame + start + 1, frame + end, size - end);
    return start + 1 + size - end;
}

/* --- Requests and answers --- */

static bool has_checksum(struct bytes name)
{
    static const char *const names[] = {"mix", "din", "dtin", "dcin", "dout", "ain", "aout"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (bytes_is(name, names[i]))
            return true;
    }
    return false;
}

static unsigned checksum(struct bytes fields)
{
    unsigned sum = 0;
    for (size_t i = 0; i < fields.size; i++)
        sum += fields.data[i] == ' ' ? 0 : fields.data[i];
    return sum % 100;
}

void ak0620a_encode_command(const struct ak0620a_command *command, struct builder *frame)
{
    if (command->dialect == AK0620A_LAN) {
        builder_printf(frame, "%08" PRIX32 " %s", command->id, command->text);
        return;
    }
    struct bytes arguments = bytes_of(command->text);
    builder_add(frame, arguments);
    if (has_checksum(bytes_split(&arguments, ' ')) && arguments.size)
        builder_printf(frame, " %02u", checksum(arguments));
    builder_add(frame, BYTES("\r\n"));
}

static const char *strip_checksum(struct bytes name, struct ak0620a_reader *reader)
{
    struct bytes digits = ak0620a_take_last_word(reader);
    uint64_t sum;
    if (bytes_is(digits, "**") && bytes_is(name, "aout"))
        return NULL; /* the one answer that the manual shows without a sum */
    if (digits.size != 2 || !bytes_to_unsigned(digits, 10, &sum) || sum != checksum(reader->rest))
        return "the checksum is wrong";
    return NULL;
}

const char *ak0620a_decode_answer(const struct ak0620a_command *command, struct bytes frame,
                                  struct ak0620a_answer *answer)
{
    struct bytes text = bytes_of(command->text);
    struct bytes name = bytes_split(&text, ' ');
    struct ak0620a_reader reader = {bytes_trim(frame)};
    bool rs232 = command->dialect == AK0620A_RS232;
    *answer = (struct ak0620a_answer){AK0620A_BLANK, reader.rest};
    if (reader.rest.size == 0)
        return NULL;

    struct bytes word = ak0620a_take_word(&reader);
    if (rs232 && (bytes_is(word, "ERR") || bytes_is(word, "WAN"))) {
        answer->outcome = bytes_is(word, "ERR") ? AK0620A_REFUSED : AK0620A_WARNED;
        return NULL;
    }
    if (!rs232) {
        uint64_t id;
        if (word.size != ID_SIZE || !bytes_to_unsigned(word, 16, &id) || id != command->id)
            return "its id is not the request's: a late answer?";
        word = ak0620a_take_word(&reader);
    }
    if (!bytes_equal_any_case(word, name))
        return "it answers another command";

    const char *problem = NULL;
    if (command->changes) {
        if (rs232 && !bytes_is(name, "adcal"))
            reader.failed |= !bytes_is(ak0620a_take_word(&reader), "SET");
        problem = ak0620a_took_all(&reader) ? NULL : "it does not confirm the change";
    } else if (rs232 && has_checksum(name)) {
        problem = strip_checksum(name, &reader);
    }
    *answer = (struct ak0620a_answer){AK0620A_ANSWERED, bytes_trim(reader.rest)};
    return problem;
}

const char *ak0620a_decode_mix(enum ak0620a_dialect dialect, struct bytes fields,
                               struct ak0620a_sample *sample)
{
    struct ak0620a_reader reader = {fields};
    *sample = (struct ak0620a_sample){.has_message = dialect == AK0620A_LAN};
    ak0620a_take_digital(&reader, sample);
    ak0620a_take_ai(&reader, AK0620A_AI_CHANNELS, sample);
    ak0620a_take_ao(&reader, sample);
    if (sample->has_message)
        sample->message = ak0620a_take_message(&reader);
    sample->uptime_ms = ak0620a_take_uptime_ms(&reader);
    return ak0620a_took_all(&reader) ? NULL : "a field of MIX is missing or malformed";
}

const char *ak0620a_decode_hello(enum ak0620a_dialect dialect, struct bytes fields,
                                 struct ak0620a_identity *identity)
{
    struct ak0620a_reader reader = {fields};
    *identity = (struct ak0620a_identity){0};
    identity->model = ak0620a_take_word(&reader);
    identity->firmware = ak0620a_take_word(&reader);
    bool timed = ak0620a_parse_uptime(ak0620a_take_last_word(&reader), &identity->uptime_ms);
    identity->boot = ak0620a_take_last_word(&reader);
    identity->mac = ak0620a_take_last_word(&reader);
    if (dialect == AK0620A_LAN)
        identity->ip = ak0620a_take_last_word(&reader);
    identity->name = bytes_trim(reader.rest);
    if (reader.failed || !timed || !ak0620a_is_hex(identity->mac, 12) ||
        !ak0620a_is_word(identity->model) || !ak0620a_is_word(identity->firmware))
        return "a field of HELLO is missing or malformed";
    return NULL;
}

const char *ak0620a_decode_message(struct bytes fields, struct bytes *message)
{
    struct ak0620a_reader reader = {fields};
    *message = ak0620a_take_message(&reader);
    return ak0620a_took_all(&reader) ? NULL : "the message is missing or malformed";
}

const char *ak0620a_decode_numbers(struct bytes fields, int64_t least, int64_t *numbers,
                                   size_t count)
{
    struct ak0620a_reader reader = {fields};
    for (size_t i = 0; i < count; i++) {
        struct bytes word = ak0620a_take_word(&reader);
        bool negative = bytes_starts_with(word, "-");
        uint64_t size;
        if (!bytes_to_unsigned(bytes_from(word, negative), 10, &size) || size > UINT32_MAX)
            return "a number is missing or malformed";
        numbers[i] = negative ? -(int64_t)size : (int64_t)size;
        if (numbers[i] < least)
            return "a number is out of range";
    }
    return ak0620a_took_all(&reader) ? NULL : "it has too many fields";
}

const char *ak0620a_encode_message(const char *text, char word[AK0620A_MESSAGE_MAX + 1])
{
    if (strcmp(text, "NULL") == 0 || strcmp(text, "NULLCLEAR") == 0)
        return "NULL and NULLCLEAR are reserved by the device; empty text clears a message";
    if (*text && (strlen(text) > AK0620A_MESSAGE_MAX || !ak0620a_is_word(bytes_of(text))))
        return "a message is up to 40 " AK0620A_TEXT_RULE ", without spaces";
    snprintf(word, AK0620A_MESSAGE_MAX + 1, "%s", *text ? text : "NULLCLEAR");
    return NULL;
}
