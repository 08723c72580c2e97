#include "protocol.h"

#define REFUSED 0x80
#define DEVICE_ID 14
#define TCP_HEADER 6 /* before the unit */
#define LONGEST_RTU 256
#define ID_HEADER 6 /* before the objects */

static uint16_t word_at(const uint8_t *data)
{
    return (uint16_t)(data[0] << 8 | data[1]);
}

static void add_word(struct builder *frame, unsigned word)
{
    builder_add(frame, (struct bytes){(uint8_t[]){(uint8_t)(word >> 8), (uint8_t)word}, 2});
}

uint16_t modbus_crc(struct bytes bytes)
{
    unsigned crc = 0xFFFF;
    for (size_t i = 0; i < bytes.size; i++) {
        crc ^= bytes.data[i];
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (crc & 1 ? 0xA001 : 0);
    }
    return (uint16_t)crc;
}

static bool is_packed(const struct modbus_call *call)
{
    return call->function <= MODBUS_READ_DISCRETE || call->function == MODBUS_WRITE_COILS;
}

unsigned modbus_values_size(const struct modbus_call *call)
{
    return is_packed(call) ? (call->count + 7U) / 8 : 2U * call->count;
}

/* What follows the address, in a request and in the answer to a write. */
static unsigned second_field(const struct modbus_call *call)
{
    if (call->function == MODBUS_WRITE_COIL)
        return call->written[0] ? 0xFF00 : 0;
    return call->function == MODBUS_WRITE_REGISTER ? call->written[0] : call->count;
}

static void add_data(const struct modbus_call *call, struct builder *frame)
{
    if (call->function == MODBUS_IDENTIFY) {
        builder_fill(frame, DEVICE_ID, 1);
        add_word(frame, (unsigned)call->count << 8 | call->first);
        return;
    }
    add_word(frame, call->first);
    add_word(frame, second_field(call));
    if (call->function < MODBUS_WRITE_COILS)
        return;
    builder_fill(frame, (uint8_t)modbus_values_size(call), 1);
    for (unsigned i = 0, byte = 0; i < call->count; i++) {
        byte = (i % 8 ? byte : 0) | (call->written[i] & 1U) << i % 8;
        if (!is_packed(call))
            add_word(frame, call->written[i]);
        else if (i % 8 == 7 || i + 1 == call->count)
            builder_fill(frame, (uint8_t)byte, 1);
    }
}

void modbus_encode(const struct modbus_call *call, struct builder *frame)
{
    if (!call->rtu) {
        add_word(frame, call->transaction);
        builder_fill(frame, 0, 4);
    }
    add_word(frame, (unsigned)call->unit << 8 | call->function);
    add_data(call, frame);
    if (call->rtu) {
        unsigned crc = modbus_crc(builder_bytes(frame));
        add_word(frame, crc << 8 | crc >> 8);
    } else {
        frame->data[TCP_HEADER - 1] = (uint8_t)(frame->size - TCP_HEADER);
    }
}

bool modbus_may_mirror(const struct modbus_call *call)
{
    if (call->function <= MODBUS_READ_INPUT)
        return modbus_values_size(call) >= 3 && call->first >> 8 == modbus_values_size(call);
    return call->function <= MODBUS_WRITE_REGISTER;
}

/* The sizes below are 0 for junk, and beyond the input where it is too short to tell. */

static size_t tcp_size(struct bytes input)
{
    if (input.size < TCP_HEADER)
        return TCP_HEADER;
    size_t size = TCP_HEADER + word_at(input.data + 4);
    return word_at(input.data + 2) || size < TCP_HEADER + 3 || size > MODBUS_MAX_FRAME ? 0 : size;
}

/* Where the objects end that begin in `data`, and how many more its header counts. */
static size_t objects_end(struct bytes data, unsigned *missing)
{
    size_t size = ID_HEADER;
    for (*missing = data.data[ID_HEADER - 1]; *missing > 0 && size + 1 < data.size; --*missing)
        size += 2U + data.data[size + 1];
    return size;
}

static size_t identification_size(struct bytes data)
{
    if (data.size < ID_HEADER)
        return ID_HEADER;
    unsigned missing;
    size_t size = objects_end(data, &missing);
    return size + 2 * (size_t)missing;
}

/* The count may be too high: the specification's own example gives each part that of the whole. */
static bool is_identification(struct bytes data)
{
    if (data.size < ID_HEADER || data.data[0] != DEVICE_ID)
        return false;
    unsigned missing;
    return objects_end(data, &missing) == data.size && (missing == 0 || data.size > ID_HEADER);
}

static size_t rtu_size(struct bytes input)
{
    if (input.data[0] == 0 || input.data[0] > MODBUS_LAST_RTU_UNIT)
        return 0;
    if (input.size < 3 || input.data[1] > REFUSED)
        return 5;
    unsigned function = input.data[1];
    size_t size = 0;
    if (function >= MODBUS_READ_COILS && function <= MODBUS_READ_INPUT)
        size = 5U + input.data[2];
    else if (function == MODBUS_WRITE_COIL || function == MODBUS_WRITE_REGISTER ||
             function == MODBUS_WRITE_COILS || function == MODBUS_WRITE_REGISTERS)
        size = 8;
    else if (function == MODBUS_IDENTIFY)
        size = 4 + identification_size(bytes_from(input, 2));
    return size > LONGEST_RTU ? 0 : size;
}

/* The same, and 0 for a whole frame with a bad CRC. */
static size_t sound_rtu_size(struct bytes input)
{
    size_t size = rtu_size(input);
    return size <= input.size && modbus_crc(bytes_slice(input, 0, size)) ? 0 : size;
}

static size_t cut(struct bytes input, size_t (*size_of)(struct bytes input))
{
    size_t size = input.size ? size_of(input) : 1;
    if (size)
        return size <= input.size ? size : 0;
    for (size = 1; size < input.size && !size_of(bytes_from(input, size));)
        size++;
    return size;
}

size_t modbus_tcp_frame(struct bytes input)
{
    return cut(input, tcp_size);
}

size_t modbus_rtu_frame(struct bytes input, bool quiet)
{
    /* Only its CRC and a pause show where an identification with too high a count ends. */
    if (input.size > 4 && input.size <= LONGEST_RTU && input.data[1] == MODBUS_IDENTIFY &&
        rtu_size(input) != input.size && !modbus_crc(input) &&
        is_identification(bytes_slice(input, 2, input.size - 4)))
        return quiet ? input.size : 0;
    size_t size = cut(input, sound_rtu_size);
    /* A pause ends no other frame. But noise can pass for the start of a long one, and hide an
     * answer. */
    for (size_t at = 1; size == 0 && quiet && at < input.size; at++) {
        if (sound_rtu_size(bytes_from(input, at)) == input.size - at)
            return at;
    }
    return size;
}

const char *modbus_unit(struct bytes frame, bool rtu, unsigned *unit)
{
    if (rtu && (frame.size < 5 || modbus_crc(frame)))
        return "its CRC is wrong (are the baud rate, format and `framing` right?)";
    if (!rtu && tcp_size(frame) != frame.size)
        return "it is no Modbus TCP frame (a serial device server needs `framing: rtu`)";
    *unit = frame.data[rtu ? 0 : TCP_HEADER];
    return NULL;
}

static const char *decode_values(struct bytes data, const struct modbus_call *call)
{
    if (data.size != 1 + modbus_values_size(call) || data.data[0] != modbus_values_size(call))
        return "it holds another number of values than was asked for";
    const uint8_t *values = data.data + 1;
    size_t count = call->read ? call->count : 0;
    for (size_t i = 0; is_packed(call) && i < count; i++)
        call->read[i] = values[i / 8] >> i % 8 & 1;
    for (size_t i = is_packed(call) ? count : 0; i < count; i++)
        call->read[i] = word_at(values + 2 * i);
    return NULL;
}

static const char *decode_data(struct bytes data, const struct modbus_call *call)
{
    if (call->function <= MODBUS_READ_INPUT)
        return decode_values(data, call);
    if (call->function == MODBUS_IDENTIFY)
        return is_identification(data) ? NULL : "it is no identification";
    if (data.size != 4 || word_at(data.data) != call->first)
        return "it confirms a write to another address";
    /* A device that limits a value may answer with what it took. */
    bool counted = call->function >= MODBUS_WRITE_COILS;
    return counted && word_at(data.data + 2) != call->count ? "it confirms another count" : NULL;
}

const char *modbus_decode(struct bytes frame, struct modbus_call *call)
{
    unsigned unit;
    const char *problem = modbus_unit(frame, call->rtu, &unit);
    if (problem)
        return problem;
    if (!call->rtu && word_at(frame.data) != call->transaction)
        return "its transaction id is another request's";
    if (unit != call->unit)
        return "it comes from another unit";
    struct bytes pdu =
        call->rtu ? bytes_slice(frame, 1, frame.size - 3) : bytes_from(frame, TCP_HEADER + 1);
    if ((pdu.data[0] & ~REFUSED) != call->function)
        return "it answers another function";
    call->data = bytes_from(pdu, 1);
    call->exception = 0;
    if (!(pdu.data[0] & REFUSED))
        return decode_data(call->data, call);
    call->exception = pdu.data[1];
    return pdu.size == 2 && call->exception ? NULL : "it is a malformed exception";
}

bool modbus_confirms_value(const struct modbus_call *call, unsigned *value)
{
    *value = word_at(call->data.data + 2);
    return call->function == MODBUS_WRITE_COIL ? !*value == !second_field(call)
                                               : *value == second_field(call);
}

unsigned modbus_objects(struct bytes data, struct bytes objects[MODBUS_OBJECTS])
{
    for (size_t at = ID_HEADER; at < data.size; at += 2U + data.data[at + 1]) {
        if (data.data[at] < MODBUS_OBJECTS)
            objects[data.data[at]] = bytes_slice(data, at + 2, data.data[at + 1]);
    }
    return data.data[3] == 0xFF ? data.data[4] : 0;
}

const char *modbus_exception_meaning(unsigned code)
{
    static const char *const meanings[] = {
        [1] = "illegal function: the device does not do that",
        [2] = "illegal data address: it has no such address (ids count from 0)",
        [3] = "illegal data value: it does not take that value or count",
        [4] = "device failure: it failed while it carried the request out",
        [5] = "acknowledge: it is busy with the request, and may yet carry it out",
        [6] = "device busy: it cannot take the request now",
        [7] = "negative acknowledge: it cannot carry that out",
        [8] = "memory parity error: its memory is damaged",
        [10] = "gateway path unavailable: the gateway has no way to that unit",
        [11] = "gateway target failed to respond: the unit behind the gateway is silent",
    };
    return code < COUNT_OF(meanings) && meanings[code] ? meanings[code]
                                                       : "a code that only its maker knows";
}
