#include "protocol_words.h"

#include <ctype.h>
#include <string.h>

static struct bytes without_spaces(struct bytes text)
{
    while (text.size && text.data[0] == ' ')
        text = bytes_from(text, 1);
    while (text.size && text.data[text.size - 1] == ' ')
        text.size--;
    return text;
}

struct bytes ak0620a_take_word(struct ak0620a_reader *reader)
{
    reader->rest = without_spaces(reader->rest);
    struct bytes word = bytes_split(&reader->rest, ' ');
    reader->failed |= word.size == 0;
    return word;
}

struct bytes ak0620a_take_last_word(struct ak0620a_reader *reader)
{
    struct bytes rest = without_spaces(reader->rest);
    size_t start = rest.size;
    while (start && rest.data[start - 1] != ' ')
        start--;
    reader->rest = bytes_slice(rest, 0, start);
    reader->failed |= start == rest.size;
    return bytes_from(rest, start);
}

uint32_t ak0620a_take_number(struct ak0620a_reader *reader, uint32_t most)
{
    uint64_t value;
    if (bytes_to_unsigned(ak0620a_take_word(reader), 10, &value) && value <= most)
        return (uint32_t)value;
    reader->failed = true;
    return 0;
}

void ak0620a_take_bits(struct ak0620a_reader *reader, bool bits[AK0620A_CHANNELS])
{
    struct bytes word = ak0620a_take_word(reader);
    uint64_t value = 0;
    reader->failed |= word.size != AK0620A_CHANNELS || !bytes_to_unsigned(word, 2, &value);
    bits[0] = value & 2;
    bits[1] = value & 1;
}

void ak0620a_take_ai(struct ak0620a_reader *reader, unsigned count, struct ak0620a_sample *sample)
{
    sample->ai_count = count;
    for (unsigned i = 0; i < count; i++)
        sample->ai[i] = (uint16_t)ak0620a_take_number(reader, AK0620A_AI_MAX);
}

void ak0620a_take_ao(struct ak0620a_reader *reader, struct ak0620a_sample *sample)
{
    for (unsigned i = 0; i < AK0620A_CHANNELS; i++)
        sample->ao[i] = (uint16_t)ak0620a_take_number(reader, AK0620A_AO_MAX);
}

void ak0620a_take_digital(struct ak0620a_reader *reader, struct ak0620a_sample *sample)
{
    sample->whole = true;
    ak0620a_take_bits(reader, sample->di);
    ak0620a_take_bits(reader, sample->held);
    for (unsigned i = 0; i < AK0620A_CHANNELS; i++)
        sample->count[i] = ak0620a_take_number(reader, AK0620A_COUNT_MAX);
    ak0620a_take_bits(reader, sample->output);
}

struct bytes ak0620a_take_message(struct ak0620a_reader *reader)
{
    struct bytes word = ak0620a_take_word(reader);
    reader->failed |=
        word.size > AK0620A_MESSAGE_MAX || (word.size && memchr(word.data, 0, word.size));
    return bytes_is(word, "NULL") ? BYTES("") : word;
}

int64_t ak0620a_take_uptime_ms(struct ak0620a_reader *reader)
{
    int64_t uptime_ms = 0;
    bool good = ak0620a_parse_uptime(ak0620a_take_word(reader), &uptime_ms);
    reader->failed |= !good;
    return uptime_ms;
}

bool ak0620a_took_all(const struct ak0620a_reader *reader)
{
    return !reader->failed && without_spaces(reader->rest).size == 0;
}

bool ak0620a_parse_uptime(struct bytes word, int64_t *uptime_ms)
{
    uint64_t seconds;
    uint64_t fraction;
    if (!bytes_to_unsigned(bytes_split(&word, '.'), 10, &seconds) || seconds > UINT32_MAX ||
        word.size != 3 || !bytes_to_unsigned(word, 10, &fraction))
        return false;
    *uptime_ms = (int64_t)(seconds * 1000 + fraction);
    return true;
}

bool ak0620a_is_hex(struct bytes word, size_t size)
{
    for (size_t i = 0; i < word.size; i++) {
        if (!isxdigit(word.data[i]))
            return false;
    }
    return word.size == size;
}

size_t ak0620a_count_words(struct bytes text)
{
    size_t count = 0;
    for (size_t i = 0; i < text.size; i++)
        count += text.data[i] != ' ' && (i == 0 || text.data[i - 1] == ' ');
    return count;
}
