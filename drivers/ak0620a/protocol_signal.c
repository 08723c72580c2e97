/* The MD5_ calls need no provider, look-up or allocation, unlike EVP, and so cannot fail. */
#define OPENSSL_API_COMPAT 10101

#include "protocol.h"

#include "protocol_words.h"

#include <openssl/crypto.h>
#include <openssl/md5.h>
#include <string.h>

#define DIGEST_SIZE ((size_t)2 * MD5_DIGEST_LENGTH)
#define BINARY_HEADER_SIZE 16
#define SCRAMBLED 0x81

static void make_digest(struct bytes text, const char *machine_id, uint8_t hex[DIGEST_SIZE])
{
    static const char digits[] = "0123456789abcdef";
    uint8_t digest[MD5_DIGEST_LENGTH];
    MD5_CTX md5;
    MD5_Init(&md5);
    MD5_Update(&md5, text.data, text.size);
    MD5_Update(&md5, machine_id, strlen(machine_id));
    MD5_Final(digest, &md5);
    for (size_t i = 0; i < sizeof digest; i++) {
        hex[2 * i] = digits[digest[i] >> 4];
        hex[2 * i + 1] = digits[digest[i] & 15];
    }
}

/* `given` is DIGEST_SIZE hex digits in any letter case. */
static bool digest_is_right(struct bytes text, struct bytes given, const char *machine_id)
{
    uint8_t expected[DIGEST_SIZE];
    uint8_t lower[DIGEST_SIZE];
    make_digest(text, machine_id, expected);
    for (size_t i = 0; i < DIGEST_SIZE; i++)
        lower[i] = given.data[i] | 0x20;
    return CRYPTO_memcmp(expected, lower, DIGEST_SIZE) == 0;
}

static bool parse_kind(struct bytes word, enum ak0620a_signal_kind *kind)
{
    *kind = bytes_is(word, "RST")   ? AK0620A_BOOT
            : bytes_is(word, "LIV") ? AK0620A_ALIVE
                                    : AK0620A_CHANGE;
    return *kind != AK0620A_CHANGE || bytes_is(word, "EVT");
}

static uint32_t little_endian(struct bytes frame, size_t offset, size_t size)
{
    uint32_t value = 0;
    while (size--)
        value = value << 8 | frame.data[offset + size];
    return value;
}

static const char *decode_binary(struct bytes frame, struct ak0620a_signal *signal)
{
    static const char letters[] = {
        [AK0620A_CHANGE] = 'E', [AK0620A_BOOT] = 'R', [AK0620A_ALIVE] = 'L'};
    size_t channels = frame.size > BINARY_HEADER_SIZE ? (frame.size - BINARY_HEADER_SIZE) / 2 : 0;
    if (channels == 0 || channels > AK0620A_AI_CHANNELS || frame.size % 2 == 0 ||
        frame.data[frame.size - 1] != 0)
        return "the BINARY frame has a wrong length";

    const char *letter = memchr(letters, frame.data[2], sizeof letters);
    uint32_t milliseconds = little_endian(frame, 12, 2);
    uint32_t inputs = little_endian(frame, 14, 2);
    signal->id = little_endian(frame, 4, 4);
    if (!letter || frame.data[3] != 0 || signal->id >= AK0620A_FRAME_IDS || milliseconds > 999 ||
        inputs > 3)
        return "a field of the BINARY frame is out of range";

    struct ak0620a_sample *sample = &signal->sample;
    signal->kind = (enum ak0620a_signal_kind)(letter - letters);
    sample->uptime_ms = (int64_t)little_endian(frame, 8, 4) * 1000 + milliseconds;
    sample->di[0] = inputs & 1;
    sample->di[1] = inputs & 2;
    sample->ai_count = (unsigned)channels;
    for (size_t i = 0; i < channels; i++)
        sample->ai[i] = (uint16_t)little_endian(frame, BINARY_HEADER_SIZE + 2 * i, 2);
    return NULL;
}

static const char *decode_simple(struct bytes frame, struct ak0620a_signal *signal)
{
    struct ak0620a_reader reader = {frame};
    signal->id = ak0620a_take_number(&reader, AK0620A_FRAME_IDS - 1);
    struct bytes kind = ak0620a_take_word(&reader);
    if (reader.failed || !parse_kind(bytes_slice(kind, 0, 3), &signal->kind))
        return "it is no SIGNAL frame: event-mode must be 1";

    ak0620a_take_bits(&reader, signal->sample.di);
    uint64_t channels = ak0620a_count_words(reader.rest) - 1;
    uint64_t announced = signal->kind == AK0620A_CHANGE ? AK0620A_AI_CHANNELS : channels;
    if (kind.size > 3 && !bytes_to_unsigned(bytes_from(kind, 3), 10, &announced))
        announced = 0;
    if (channels == 0 || channels > AK0620A_AI_CHANNELS || channels != announced)
        return "the SIMPLE frame has a wrong number of channels";
    ak0620a_take_ai(&reader, (unsigned)channels, &signal->sample);
    signal->sample.uptime_ms = ak0620a_take_uptime_ms(&reader);
    return ak0620a_took_all(&reader) ? NULL : "a field of the SIMPLE frame is malformed";
}

/* Read backwards, since the reserved field varies. The manual shows FULL both with and without
 * the boot cause and the MAC address. */
static void take_full_tail(struct ak0620a_reader *reader, struct ak0620a_identity *identity)
{
    identity->ip = ak0620a_take_last_word(reader);
    if (ak0620a_is_hex(identity->ip, 12)) {
        identity->mac = identity->ip;
        identity->ip = ak0620a_take_last_word(reader);
    }
    bool timed = ak0620a_parse_uptime(ak0620a_take_last_word(reader), &identity->uptime_ms);
    reader->failed |= !timed;
    struct ak0620a_reader rest = *reader;
    struct bytes boot = ak0620a_take_last_word(&rest);
    if (bytes_is(boot, "H") || bytes_is(boot, "S"))
        identity->boot = boot;
}

static const char *decode_full(struct bytes frame, const char *machine_id,
                               struct ak0620a_signal *signal)
{
    struct ak0620a_reader reader = {frame};
    struct bytes digest = ak0620a_take_last_word(&reader);
    if (!ak0620a_is_hex(digest, DIGEST_SIZE))
        return "the FULL frame does not end in a digest";
    if (machine_id && !digest_is_right(reader.rest, digest, machine_id))
        return "its MD5 digest is wrong: machine_id must be the device's machine-id";

    struct ak0620a_sample *sample = &signal->sample;
    signal->content = reader.rest;
    signal->identity.model = bytes_from(ak0620a_take_word(&reader), 1);
    signal->identity.name = ak0620a_take_word(&reader);
    signal->id = ak0620a_take_number(&reader, AK0620A_FRAME_IDS - 1);
    bool known = parse_kind(ak0620a_take_word(&reader), &signal->kind);
    ak0620a_take_digital(&reader, sample);
    size_t do_operators = ak0620a_take_word(&reader).size;
    ak0620a_take_ai(&reader, AK0620A_AI_CHANNELS, sample);
    ak0620a_take_ao(&reader, sample);
    size_t ao_operators = ak0620a_take_word(&reader).size;
    sample->has_message = true;
    sample->message = ak0620a_take_message(&reader);
    take_full_tail(&reader, &signal->identity);
    sample->uptime_ms = signal->identity.uptime_ms;
    if (reader.failed || !known || do_operators != AK0620A_CHANNELS ||
        ao_operators != AK0620A_CHANNELS || signal->identity.name.size > AK0620A_NAME_MAX)
        return "a field of the FULL frame is missing or malformed";
    return NULL;
}

const char *ak0620a_decode_signal(struct bytes frame, const char *machine_id,
                                  struct ak0620a_signal *signal)
{
    *signal = (struct ak0620a_signal){0};
    if (frame.size && frame.data[frame.size - 1] == SCRAMBLED)
        return "it is scrambled: frame-scramble must be 0 on the device";
    frame.size -= bytes_ends_with(frame, "\n");
    frame.size -= bytes_ends_with(frame, "\r");
    signal->content = frame;
    if (bytes_starts_with(frame, "@AK0620A "))
        return decode_full(frame, machine_id, signal);
    if (machine_id)
        return "it is not signed: with machine_id, frame-format must be 0 (FULL) on the device";
    if (bytes_starts_with(frame, "#1"))
        return decode_binary(frame, signal);
    return decode_simple(frame, signal);
}

void ak0620a_encode_ack(unsigned id, struct builder *frame)
{
    builder_printf(frame, "1 eventack %04u", id);
}

void ak0620a_encode_signed_ack(unsigned id, struct bytes name,
                               const struct ak0620a_outputs *outputs, const char *machine_id,
                               struct builder *frame)
{
    uint8_t digest[DIGEST_SIZE];
    builder_add(frame, BYTES("@AK0620A@ "));
    builder_add(frame, name);
    builder_printf(frame, " 1 eventack %04u %s %d %d %s sysrsv ", id, outputs->switches,
                   outputs->levels[0], outputs->levels[1], outputs->message);
    make_digest(builder_bytes(frame), machine_id, digest);
    builder_add(frame, (struct bytes){digest, sizeof digest});
}
