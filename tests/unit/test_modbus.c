/* The PDUs are the examples of the Application Protocol V1.1b3, section 6. */
#include "unit.h"

#include "modbus/protocol.h"

static const uint16_t on[] = {1};
static const uint16_t three[] = {3};
static const uint16_t ten_coils[] = {1, 0, 1, 1, 0, 0, 1, 1, 1, 0};
static const uint16_t two_words[] = {0x000A, 0x0102};

#define EXAMPLES                                                                                   \
    const struct {                                                                                 \
        struct modbus_call call;                                                                   \
        struct bytes request;                                                                      \
        struct bytes answer;                                                                       \
    } examples[] = {                                                                               \
        {{1, 19, 19}, BYTES("\x01\x00\x13\x00\x13"), BYTES("\x01\x03\xCD\x6B\x05")},               \
        {{2, 196, 22}, BYTES("\x02\x00\xC4\x00\x16"), BYTES("\x02\x03\xAC\xDB\x35")},              \
        {{3, 107, 3}, BYTES("\x03\x00\x6B\x00\x03"), BYTES("\x03\x06\x02\x2B\x00\x00\x00\x64")},   \
        {{4, 8, 1}, BYTES("\x04\x00\x08\x00\x01"), BYTES("\x04\x02\x00\x0A")},                     \
        {{5, 172, 1, on}, BYTES("\x05\x00\xAC\xFF\x00"), BYTES("\x05\x00\xAC\xFF\x00")},           \
        {{6, 1, 1, three}, BYTES("\x06\x00\x01\x00\x03"), BYTES("\x06\x00\x01\x00\x03")},          \
        {{15, 19, 10, ten_coils},                                                                  \
         BYTES("\x0F\x00\x13\x00\x0A\x02\xCD\x01"),                                                \
         BYTES("\x0F\x00\x13\x00\x0A")},                                                           \
        {{16, 1, 2, two_words},                                                                    \
         BYTES("\x10\x00\x01\x00\x02\x04\x00\x0A\x01\x02"),                                        \
         BYTES("\x10\x00\x01\x00\x02")},                                                           \
        {{43, 0, 1}, BYTES("\x2B\x0E\x01\x00"), BYTES("\x2B\x0E\x01\x01\0\0\x01\0\x02XY")},        \
        {{1, 1185, 1}, BYTES("\x01\x04\xA1\x00\x01"), BYTES("\x81\x02")},                          \
    }

/* From unit 17, in transaction 0x1234. */
static struct bytes wrap(struct bytes pdu, bool rtu, struct builder *frame)
{
    size_t start = frame->size;
    if (!rtu) {
        builder_add(frame, BYTES("\x12\x34\0\0\0"));
        builder_fill(frame, (uint8_t)(pdu.size + 1), 1);
    }
    builder_fill(frame, 17, 1);
    builder_add(frame, pdu);
    uint16_t crc = modbus_crc(bytes_from(builder_bytes(frame), start));
    if (rtu)
        builder_add(frame, (struct bytes){(uint8_t[]){(uint8_t)crc, (uint8_t)(crc >> 8)}, 2});
    return bytes_from(builder_bytes(frame), start);
}

static struct modbus_call addressed(struct modbus_call call, bool rtu)
{
    call.rtu = rtu;
    call.unit = 17;
    call.transaction = 0x1234;
    return call;
}

TEST(the_crc_is_that_of_the_serial_line_guide)
{
    assert_int_equal(modbus_crc(BYTES("\x02\x07")), 0x1241);
    assert_int_equal(modbus_crc(BYTES("123456789")), 0x4B37);
}

TEST(requests_and_answers_are_those_of_the_specification)
{
    EXAMPLES;
    for (size_t i = 0; i < 2 * COUNT_OF(examples); i++) {
        struct modbus_call call = addressed(examples[i / 2].call, i % 2);
        struct builder sent = BUILDER(MODBUS_MAX_FRAME);
        modbus_encode(&call, &sent);
        assert_bytes(builder_bytes(&sent), wrap(examples[i / 2].request, i % 2, &BUILDER(40)));
        assert_null(modbus_decode(wrap(examples[i / 2].answer, i % 2, &BUILDER(40)), &call));
        assert_int_equal(call.exception, i / 2 == COUNT_OF(examples) - 1 ? 2 : 0);
    }
    uint16_t words[19];
    struct modbus_call call = addressed((struct modbus_call){3, 107, 3, .read = words}, true);
    assert_null(modbus_decode(wrap(examples[2].answer, true, &BUILDER(40)), &call));
    assert_memory_equal(words, ((uint16_t[]){555, 0, 100}), 6);
    call = addressed((struct modbus_call){1, 19, 19, .read = words}, true);
    assert_null(modbus_decode(wrap(examples[0].answer, true, &BUILDER(40)), &call));
    const uint16_t bits[] = {1, 0, 1, 1, 0, 0, 1, 1, 1, 1, 0, 1, 0, 1, 1, 0, 1, 0, 1};
    assert_memory_equal(words, bits, sizeof bits);
}

TEST(an_answer_fits_in_every_part_or_is_none)
{
    const struct {
        struct modbus_call call;
        struct bytes answer;
    } misfits[] = {
        {{3, 0, 1}, BYTES("\x04\x02\x00\x0A")},
        {{3, 0, 1}, BYTES("\x84\x02")},
        {{3, 0, 2}, BYTES("\x03\x02\x00\x0A")},
        {{3, 0, 1}, BYTES("\x03\x04\x00\x0A")},
        {{3, 0, 1}, BYTES("\x03\x02\x00\x0A\x00")},
        {{3, 0, 1}, BYTES("\x83\x00")},
        {{3, 0, 1}, BYTES("\x83\x02\x00")},
        {{6, 1, 1, three}, BYTES("\x06\x00\x02\x00\x03")},
        {{16, 1, 2, two_words}, BYTES("\x10\x00\x01\x00\x01")},
        {{43, 0, 1}, BYTES("\x2B\x0E\x01\x01\0\0\x01\0\x03XY")},
        {{43, 0, 1}, BYTES("\x2B\x0E\x01\x01\0\0\x01\0\x01X\x01\x01Y")},
        {{43, 0, 1}, BYTES("\x2B\x0E\x01\x01\0\0\x01")},
        {{43, 0, 1}, BYTES("\x2B\x0E")},
    };
    for (size_t i = 0; i < 2 * COUNT_OF(misfits); i++) {
        struct modbus_call call = addressed(misfits[i / 2].call, i % 2);
        assert_non_null(modbus_decode(wrap(misfits[i / 2].answer, i % 2, &BUILDER(40)), &call));
    }
    /* Any flipped bit: of an RTU frame, and of a TCP frame up to its values. */
    for (int rtu = 0; rtu < 2; rtu++) {
        struct builder frame = BUILDER(40);
        wrap(BYTES("\x04\x02\x00\x0A"), rtu, &frame);
        for (size_t bit = 0; bit < 8 * (rtu ? frame.size : frame.size - 2); bit++) {
            struct modbus_call call = addressed((struct modbus_call){4, 8, 1}, rtu);
            frame.data[bit / 8] ^= 1 << bit % 8;
            assert_non_null(modbus_decode(builder_bytes(&frame), &call));
            frame.data[bit / 8] ^= 1 << bit % 8;
        }
    }
}

TEST(frames_are_cut_by_length_at_any_pause)
{
    EXAMPLES;
    for (size_t i = 0; i < 2 * COUNT_OF(examples); i++) {
        bool rtu = i % 2;
        struct builder stream = BUILDER(80);
        size_t size = wrap(examples[i / 2].answer, rtu, &stream).size;
        wrap(examples[2].answer, rtu, &stream);
        for (size_t arrived = 1; arrived <= stream.size; arrived++) {
            struct bytes input = {stream.data, arrived};
            assert_int_equal(rtu ? modbus_rtu_frame(input, true) : modbus_tcp_frame(input),
                             arrived < size ? 0 : size);
        }
    }
}

/* In the specification's example of two parts, each has the count of all three objects. */
TEST(a_part_of_an_identification_may_count_the_objects_of_the_whole)
{
    for (unsigned i = 0; i < 2 * 256; i++) {
        bool rtu = i % 2;
        struct builder answer = BUILDER(40);
        builder_add(&answer, BYTES("\x2B\x0E\x01\x01\xFF\x02\x03\0\x02XY\x01\x01"));
        builder_fill(&answer, (uint8_t)(i / 2), 1); /* the CRC stands where a size would */
        struct bytes frame = wrap(builder_bytes(&answer), rtu, &BUILDER(40));
        for (size_t arrived = 1; rtu && arrived <= frame.size; arrived++)
            assert_int_equal(modbus_rtu_frame(bytes_slice(frame, 0, arrived), false), 0);
        assert_int_equal(rtu ? modbus_rtu_frame(frame, true) : modbus_tcp_frame(frame), frame.size);
        struct modbus_call call = addressed((struct modbus_call){43, 0, 1}, rtu);
        assert_null(modbus_decode(frame, &call));
        struct bytes objects[MODBUS_OBJECTS] = {0};
        assert_int_equal(modbus_objects(call.data, objects), 2);
        assert_bytes(objects[0], BYTES("XY"));
        assert_int_equal(objects[1].data[0], i / 2);
    }
}

TEST(an_rtu_answer_is_found_behind_any_noise)
{
    uint64_t seed = 3;
    unsigned lost = 0;
    for (int round = 0; round < 20000; round++) {
        struct builder stream = BUILDER(80);
        for (uint64_t left = 1 + unit_random(&seed) % 12; left > 0; left--)
            builder_fill(&stream, (uint8_t)(unit_random(&seed) % (round % 2 ? 256 : 8)), 1);
        struct bytes answer = wrap(BYTES("\x04\x02\x00\x0A"), true, &stream);
        struct bytes rest = builder_bytes(&stream);
        for (size_t size; rest.size > answer.size && (size = modbus_rtu_frame(rest, true));)
            rest = bytes_from(rest, size);
        lost += rest.size != answer.size;
    }
    assert_in_range(lost, 0, 3); /* noise does have the right CRC once in 65,536 times */
}

TEST(a_read_whose_answer_can_begin_like_it_is_mirrored)
{
    assert_true(modbus_may_mirror(&(struct modbus_call){1, 0x0310, 24}));
    assert_true(modbus_may_mirror(&(struct modbus_call){3, 0x0400, 2}));
    assert_true(modbus_may_mirror(&(struct modbus_call){6, 0, 1}));
    assert_false(modbus_may_mirror(&(struct modbus_call){3, 0x0200, 1}));
    assert_false(modbus_may_mirror(&(struct modbus_call){3, 0, 2}));
    assert_false(modbus_may_mirror(&(struct modbus_call){16, 0, 2}));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_crc_is_that_of_the_serial_line_guide),
        cmocka_unit_test(requests_and_answers_are_those_of_the_specification),
        cmocka_unit_test(an_answer_fits_in_every_part_or_is_none),
        cmocka_unit_test(frames_are_cut_by_length_at_any_pause),
        cmocka_unit_test(a_part_of_an_identification_may_count_the_objects_of_the_whole),
        cmocka_unit_test(an_rtu_answer_is_found_behind_any_noise),
        cmocka_unit_test(a_read_whose_answer_can_begin_like_it_is_mirrored),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
