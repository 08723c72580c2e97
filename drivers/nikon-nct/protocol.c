#include "protocol.h"

#include "text.h"

#include <string.h>

#define HEADER_SIZE 3
#define MARKER_WORD "SYNC"
#define MARKER_DIGITS 8

/* JIS X 0201 is ASCII but for two signs, with half-width katakana in its upper half. */
#define YEN_SIGN 0xA5
#define OVERLINE 0x203E
#define KANA_FIRST_BYTE 0xA1
#define KANA_LAST_BYTE 0xDF
#define KANA_OFFSET (0xFF61 - KANA_FIRST_BYTE)

static const char *terminator_text(enum nct_terminator terminator)
{
    return terminator == NCT_CR ? "\r" : "\r\n";
}

static uint8_t last_byte(enum nct_terminator terminator)
{
    return terminator == NCT_CR ? '\r' : '\n';
}

static bool is_sign(uint8_t byte)
{
    return byte == NCT_ACK || byte == NCT_NAK;
}

/* At the front of a stream. Inside a frame, ACK and NAK are data. */
static bool stands_alone(uint8_t byte)
{
    return is_sign(byte) || byte == '\n';
}

static bool is_kana(uint32_t byte)
{
    return byte >= KANA_FIRST_BYTE && byte <= KANA_LAST_BYTE;
}

static bool is_blank(struct bytes wire)
{
    return bytes_is(wire, "\r\n") || bytes_is(wire, "\r") || bytes_is(wire, "\n");
}

size_t nct_frame_size(struct bytes input, enum nct_terminator terminator, bool quiet)
{
    if (input.size == 0)
        return 0;
    if (stands_alone(input.data[0]))
        return 1;
    input = bytes_slice(input, 0, NCT_MAX_RUN);
    const uint8_t *end = memchr(input.data, last_byte(terminator), input.size);
    if (end)
        return (size_t)(end - input.data) + 1;
    return quiet || input.size == NCT_MAX_RUN ? input.size : 0;
}

bool nct_is_cut(struct bytes wire, enum nct_terminator terminator)
{
    return wire.size > 0 && wire.data[wire.size - 1] != last_byte(terminator) &&
           !stands_alone(wire.data[0]);
}

static const char *check_data(struct bytes data)
{
    if (data.size > NCT_MAX_DATA)
        return "it holds more than 128 bytes of data";
    for (size_t i = 0; i < data.size; i++) {
        uint8_t byte = data.data[i];
        if (byte == '\0')
            return "it holds a NUL byte, which is how a parity error shows";
        if (byte == '\r' || byte == '\n')
            return "it holds a CR or LF";
        if (byte >= 0x80 && !is_kana(byte))
            return "it holds a byte that is not JIS X 0201";
    }
    return NULL;
}

static bool ends_with_marker_echo(struct bytes data)
{
    static const char echo[] = "004" MARKER_WORD;
    size_t size = strlen(echo) + MARKER_DIGITS;
    return data.size >= size && bytes_starts_with(bytes_from(data, data.size - size), echo);
}

static const char *decode_text(struct bytes text, struct nct_frame *frame)
{
    uint64_t unit;
    if (text.size < HEADER_SIZE || !bytes_to_unsigned(bytes_slice(text, 0, 2), 10, &unit))
        return "it does not start with a unit and a code";
    *frame = (struct nct_frame){(unsigned)unit, text.data[2], bytes_from(text, HEADER_SIZE)};
    switch (frame->code) {
    case NCT_ACK:
    case NCT_NAK:
    case NCT_END:
        return frame->data.size ? "it has data after a code that takes none" : NULL;
    case NCT_READING:
        if (nct_reading_unit(text) == 0)
            return "it is a reading from a unit outside 1 to 31";
        if (ends_with_marker_echo(frame->data))
            return "it is a reading that a loopback cut short";
        return check_data(frame->data);
    case NCT_STATUS:
    case NCT_ECHO:
        return check_data(frame->data);
    default:
        return "its code is not one that a master sends";
    }
}

const char *nct_decode(struct bytes wire, enum nct_terminator terminator, struct nct_frame *frame)
{
    if (is_blank(wire) || (wire.size == 1 && is_sign(wire.data[0]))) {
        *frame = (struct nct_frame){.code = is_blank(wire) ? NCT_BLANK : wire.data[0]};
        return NULL;
    }
    const char *end = terminator_text(terminator);
    if (bytes_ends_with(wire, end))
        return decode_text(bytes_slice(wire, 0, wire.size - strlen(end)), frame);
    if (bytes_ends_with(wire, "\r"))
        return "it ends in CR alone: `terminator` must match SW4 on the master";
    return "it has no terminator";
}

unsigned nct_reading_unit(struct bytes wire)
{
    uint64_t unit;
    if (wire.size < HEADER_SIZE || wire.data[2] != NCT_READING ||
        !bytes_to_unsigned(bytes_slice(wire, 0, 2), 10, &unit) || unit > NCT_MAX_UNITS)
        return 0;
    return (unsigned)unit;
}

bool nct_decode_status(struct bytes data, struct nct_status *status)
{
    uint64_t units;
    if (data.size < 2 || !bytes_to_unsigned(bytes_slice(data, 0, 2), 10, &units) ||
        units > NCT_MAX_UNITS)
        return false;
    *status = (struct nct_status){.units = (unsigned)units};

    struct bytes flags = bytes_from(data, 2);
    uint64_t bits;
    if ((flags.size != units && flags.size != NCT_MAX_UNITS) || !bytes_to_unsigned(flags, 2, &bits))
        return true;
    status->has_connected = true;
    for (unsigned unit = 1; unit <= units; unit++)
        status->connected |= (uint32_t)(flags.data[unit - 1] == '1') << unit;
    return true;
}

void nct_encode(const struct nct_frame *frame, enum nct_terminator terminator,
                struct builder *output)
{
    builder_printf(output, "%02u%c", frame->unit, (char)frame->code);
    builder_add(output, frame->data);
    builder_add(output, bytes_of(terminator_text(terminator)));
}

void nct_encode_sign(enum nct_code sign, bool framed, enum nct_terminator terminator,
                     struct builder *output)
{
    if (framed)
        nct_encode(&(struct nct_frame){.unit = NCT_MASTER, .code = sign}, terminator, output);
    else
        builder_fill(output, (uint8_t)sign, 1);
}

void nct_encode_marker(uint32_t serial, struct builder *output)
{
    builder_printf(output, MARKER_WORD "%0*X", MARKER_DIGITS, (unsigned)serial);
}

void nct_text_decode(struct bytes data, struct builder *utf8)
{
    for (size_t i = 0; i < data.size; i++) {
        uint8_t byte = data.data[i];
        if (byte == '\\') {
            builder_add(utf8, BYTES("\u00A5"));
        } else if (byte == '~') {
            builder_add(utf8, BYTES("\u203E"));
        } else if (is_kana(byte)) {
            unsigned code = byte + KANA_OFFSET;
            uint8_t encoded[] = {0xEF, 0x80 | (code >> 6 & 0x3F), 0x80 | (code & 0x3F)};
            builder_add(utf8, (struct bytes){encoded, sizeof encoded});
        } else {
            builder_fill(utf8, byte, 1);
        }
    }
}

/* 0 if there is none. A backslash and a tilde keep their ASCII bytes, as on a Japanese keyboard. */
static uint8_t byte_for(uint32_t character)
{
    if (character == YEN_SIGN)
        return '\\';
    if (character == OVERLINE)
        return '~';
    if (character >= KANA_OFFSET && is_kana(character - KANA_OFFSET))
        return (uint8_t)(character - KANA_OFFSET);
    return character < 0x80 ? (uint8_t)character : 0;
}

const char *nct_text_encode(struct bytes utf8, bool seven_bits, struct builder *data)
{
    for (size_t count = 0; utf8.size; count++) {
        uint32_t character;
        size_t size = text_next(utf8, &character);
        uint8_t byte = size ? byte_for(character) : 0;
        if (byte == 0)
            return "may hold only JIS X 0201: ASCII without NUL, and half-width katakana";
        if (byte == '\r' || byte == '\n')
            return "may not hold CR or LF, which end a frame";
        if (seven_bits && is_kana(byte))
            return "may not hold katakana on a link with 7 data bits";
        if (count == NCT_MAX_DATA)
            return "may hold at most 128 characters";
        builder_fill(data, byte, 1);
        utf8 = bytes_from(utf8, size);
    }
    return NULL;
}
