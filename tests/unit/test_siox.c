/* Expected bytes are the manual's worked examples, or are laid out from its figures. */
#include "unit.h"

#include "siox/fields.h"
#include "siox/protocol.h"

#include <math.h>

#define PADDING_6 " \0 \0 \0 \0 \0 \0"

static const char *parse(enum siox_command command, unsigned key, struct bytes frame,
                         struct siox_answer *answer)
{
    /* With data, as these always have: a bare one would equal its own answer. */
    bool has_data = command == SIOX_R30_OPEN || command >= SIOX_W03;
    struct siox_request request = siox_request(command, key, bytes_of(has_data ? "0" : ""));
    return siox_answer_parse(&request, frame, answer);
}

/* The data of a frame that must be cut whole from a stream, and accepted. */
static struct bytes data_of(enum siox_command command, unsigned key, struct bytes frame)
{
    struct siox_answer answer;
    assert_int_equal(siox_frame_size(frame, false), frame.size);
    assert_null(parse(command, key, frame, &answer));
    assert_false(answer.echoed);
    return answer.data;
}

static void assert_rejected(enum siox_command command, unsigned key, struct bytes frame)
{
    struct siox_answer answer;
    assert_non_null(parse(command, key, frame, &answer));
}

static void assert_request(struct siox_request request, struct bytes expected)
{
    assert_bytes(siox_request_bytes(&request), expected);
}

/* `front`, filled up to a frame of `size` bytes. */
static struct bytes filled(struct builder *frame, struct bytes front, uint8_t fill, size_t size)
{
    frame->size = 0;
    builder_add(frame, front);
    builder_fill(frame, fill, size - 2 - front.size);
    builder_add(frame, BYTES("\r\n"));
    return builder_bytes(frame);
}

/* Overwrites from a position as the manual counts them, from 1. */
static void place(struct builder *frame, size_t position, const char *text)
{
    struct bytes bytes = bytes_of(text);
    memcpy(frame->data + position - 1, bytes.data, bytes.size);
}

TEST(inputs_and_outputs)
{
    assert_request(siox_read_request(SIOX_R01, 0), BYTES("@R01\r\n"));
    struct bytes data = data_of(SIOX_R01, 0, BYTES("@R0110002000\r\n"));
    for (unsigned i = 0; i < 16; i++) {
        assert_int_equal(siox_bit(data, i), i == 0);
        assert_int_equal(siox_bit(bytes_from(data, SIOX_AT_OUTPUTS), i), i == 1);
    }
}

TEST(run_time)
{
    double seconds = 0;
    assert_null(siox_run_time(data_of(SIOX_R06, 0, BYTES("@R0600060C172D\r\n")), &seconds));
    assert_true(seconds == ((6 * 24 + 12) * 60 + 23) * 60 + 45);
    assert_non_null(siox_run_time(BYTES("0000180000"), &seconds));
}

TEST(counts)
{
    struct builder frame = BUILDER(1031);
    assert_int_equal(
        siox_count(data_of(SIOX_R07, 0, filled(&frame, BYTES("@R07000A"), '0', 70)), 0), 10);
    for (size_t size = 1030; size <= 1031; size++) {
        filled(&frame, BYTES("@R29"), '0', size);
        place(&frame, size - 5, "C350");
        assert_int_equal(siox_count(data_of(SIOX_R29, 0, builder_bytes(&frame)), 255), 50000);
    }
}

TEST(status_offsets)
{
    struct builder frame = BUILDER(1196);
    filled(&frame, BYTES("@R20"), '0', 1196);
    place(&frame, 76, "81");
    place(&frame, 93, "00060C172D000A");
    place(&frame, 163, "000B000C");
    place(&frame, 1187, "C350D1  ");
    struct bytes data = data_of(SIOX_R20, 0, builder_bytes(&frame));
    assert_true(siox_bit(bytes_from(data, SIOX_AT_FLAGS), 255));
    assert_true(siox_bit(bytes_from(data, SIOX_AT_ETHER), 0));
    assert_bytes(bytes_slice(data, SIOX_AT_RUN_TIME, 10), BYTES("00060C172D"));
    assert_int_equal(siox_count(bytes_from(data, SIOX_AT_OUT_COUNTS), 0), 10);
    assert_int_equal(siox_count(bytes_from(data, SIOX_AT_OUT_COUNTS), 15), 11);
    assert_int_equal(siox_count(bytes_from(data, SIOX_AT_FLAG_COUNTS), 0), 12);
    assert_int_equal(siox_count(bytes_from(data, SIOX_AT_FLAG_COUNTS), 255), 50000);
    assert_int_equal(siox_bits(bytes_slice(data, SIOX_AT_RUN_STATE, 2)),
                     1 << SIOX_BIT_RUN | 1 << SIOX_BIT_ERROR | 1 << SIOX_BIT_INIT |
                         1 << SIOX_BIT_ALARM);
}

TEST(every_wrong_digit_of_the_status_is_found)
{
    struct builder frame = BUILDER(1196);
    for (size_t position = 0; position < 1192; position++) {
        filled(&frame, BYTES("@R20"), 'F', 1196);
        frame.data[position] = (uint8_t) "/:G`g\x80\xC6"[position % 7];
        assert_rejected(SIOX_R20, 0, builder_bytes(&frame));
    }
}

TEST(ether_flags)
{
    static const unsigned read[] = {1, 6, 11, 16, 61, 62, 63, 64};
    static const unsigned written[] = {1, 6, 11, 16, 17, 18, 21, 22, 23, 25, 26, 27, 28};
    uint64_t bits = 0;
    for (size_t i = 0; i < COUNT_OF(read); i++)
        bits |= UINT64_C(1) << (read[i] - 1);
    assert_int_equal(siox_bits(data_of(SIOX_R25, 0, BYTES("@R25124800000000000F\r\n"))), bits);
    bits = 0;
    for (size_t i = 0; i < COUNT_OF(written); i++)
        bits |= UINT64_C(1) << (written[i] - 1);
    struct builder data = BUILDER(16);
    siox_put_bits(bits, 64, &data);
    assert_request(siox_request(SIOX_W04, 0, builder_bytes(&data)),
                   BYTES("@W04124837F000000000\r\n"));
}

TEST(bits_that_run_backwards)
{
    struct bytes data = data_of(SIOX_R50, 0, BYTES("@R508100000000000021\r\n"));
    for (unsigned number = 1; number <= 64; number++)
        assert_int_equal(siox_bit_from_end(data, number - 1),
                         number == 64 || number == 57 || number == 6 || number == 1);
}

TEST(identity)
{
    struct builder text = BUILDER(17);
    siox_mac(data_of(SIOX_R16, 0, BYTES("@R168C1F6265B020\r\n")), &text);
    assert_string_equal(builder_text(&text), "8C:1F:62:65:B0:20");

    struct builder frame = BUILDER(56);
    struct bytes forms[] = {filled(&frame, BYTES("@R190         V1.10.00  SiO-X3"), ' ', 56),
                            BYTES("@R190V1.10.00SiO-X3  \r\n")};
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        struct siox_version version = siox_version(data_of(SIOX_R19, 0, forms[i]));
        assert_bytes(version.firmware, BYTES("V1.10.00"));
        assert_bytes(version.model, BYTES("SiO-X3"));
        assert_int_equal(version.hundredths, 110);
    }
    assert_int_equal(siox_version(BYTES("0 custom build 1.")).hundredths, 0);
}

static void assert_name(const char *name, struct bytes units)
{
    struct builder data = BUILDER(20);
    assert_null(siox_put_name(bytes_of(name), &data));
    assert_bytes(builder_bytes(&data), units);
    struct builder text = BUILDER(SIOX_NAME_CAPACITY);
    assert_null(siox_name(units, &text));
    assert_string_equal(builder_text(&text), name);
}

TEST(names)
{
    assert_name("abcd", data_of(SIOX_R17, 0, BYTES("@R17a\0b\0c\0d\0" PADDING_6 "\r\n")));
    struct builder data = BUILDER(20);
    assert_null(siox_put_name(BYTES("abcd"), &data));
    assert_request(siox_request(SIOX_W17, 0, builder_bytes(&data)),
                   BYTES("@W17a\0b\0c\0d\0" PADDING_6 "\r\n"));
    /* The manual's 42 33 is a misprint: its next three characters show the pattern. */
    assert_name("あいうえ", BYTES("\x42\x30\x44\x30\x46\x30\x48\x30" PADDING_6));
    assert_name("上不😀", BYTES("\x0A\x4E\x0D\x4E\x3D\xD8\x00\xDE" PADDING_6));
    assert_name("", BYTES(" \0 \0 \0 \0" PADDING_6));

    struct builder text = BUILDER(SIOX_NAME_CAPACITY);
    assert_null(
        siox_name(data_of(SIOX_R17, 0, BYTES("@R17\r\n@\0\0\0\0\0" PADDING_6 "\r\n")), &text));
    assert_string_equal(builder_text(&text), "\u0A0D@");
    assert_non_null(siox_name(BYTES("\x3D\xD8x\0y\0z\0" PADDING_6), &text));

    static const char *const refused[] = {"12345678901", "123456789😀", "a\r\n",
                                          "a ",          "\u0A0D",     "\u0D05上"};
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        assert_non_null(siox_put_name(bytes_of(refused[i]), &BUILDER(20)));
}

TEST(ether_barcodes)
{
    struct builder data = BUILDER(50);
    struct builder frame = BUILDER(57);
    assert_null(siox_put_text(BYTES("ABCD"), &data));
    assert_request(siox_request(SIOX_W09, 1, builder_bytes(&data)),
                   filled(&frame, BYTES("@W091ABCD"), 0, 57));
    assert_int_equal(data_of(SIOX_W09, 1, BYTES("@W09\r\n")).size, 0);
    filled(&frame, BYTES("@R571A\r\n@B"), 0, 57);
    assert_bytes(siox_text(data_of(SIOX_R57, 1, builder_bytes(&frame))), BYTES("A\r\n@B"));
    assert_rejected(SIOX_R57, 2, builder_bytes(&frame));
    assert_non_null(siox_put_text(BYTES("A\r\n@R34"), &data));
    assert_non_null(siox_put_text(BYTES("A\0B"), &data));
    assert_non_null(siox_put_text(BYTES("é"), &data));
    assert_non_null(siox_put_text(filled(&frame, BYTES(""), 'x', 53), &data));
}

TEST(serial_reads)
{
    assert_request(siox_read_request(SIOX_R43, 255), BYTES("@R43FF\r\n"));
    assert_int_equal(siox_bits(data_of(SIOX_R44, 0, BYTES("@R446\r\n"))), 4 | 2);
    assert_int_equal(siox_bits(data_of(SIOX_R44, 0, BYTES("@R441\r\n"))), 1);
    struct builder frame = BUILDER(148);
    for (size_t size = 57; size <= 58; size++)
        assert_bytes(siox_text(data_of(SIOX_R45, 10, filled(&frame, BYTES("@R450A12.5"), 0, size))),
                     BYTES("12.5"));
    assert_bytes(siox_text(data_of(SIOX_R45, 10, filled(&frame, BYTES("@R45A12.5"), 0, 57))),
                 BYTES("12.5"));

    filled(&frame, BYTES("@R470004021000AE"), 0, 148);
    place(&frame, 26, "1Maker");
    place(&frame, 67, "Scale");
    place(&frame, 107, "S-1");
    struct siox_serial_settings settings;
    assert_null(siox_serial_settings(data_of(SIOX_R47, 0, builder_bytes(&frame)), &settings));
    assert_int_equal(settings.baud, 38400);
    assert_int_equal(settings.data_bits, 7);
    assert_string_equal(settings.parity, "even");
    assert_int_equal(settings.stop_bits, 2);
    assert_int_equal(settings.timeout_ms, 1000);
    assert_bytes(settings.error_text, BYTES("E"));
    assert_true(settings.user_defined);
    assert_bytes(settings.maker, BYTES("Maker"));
    assert_bytes(settings.kind, BYTES("Scale"));
    assert_bytes(settings.model, BYTES("S-1"));
    place(&frame, 12, "0001");
    assert_null(siox_serial_settings(data_of(SIOX_R47, 0, builder_bytes(&frame)), &settings));
    assert_int_equal(settings.timeout_ms, 100);
    place(&frame, 8, "5");
    assert_non_null(siox_serial_settings(data_of(SIOX_R47, 0, builder_bytes(&frame)), &settings));
}

TEST(timers_and_counters)
{
    struct builder frame = BUILDER(454);
    filled(&frame,
           BYTES("@R48"
                 "1000010"
                 "10000A0"
                 "10000A1"
                 "1000013"),
           '0', 454);
    place(&frame, 446, "11869F2");
    struct bytes data = data_of(SIOX_R48, 0, builder_bytes(&frame));
    double value = 0;
    assert_true(!siox_timer(data, 0, &value) && value == 0.1);
    assert_true(!siox_timer(data, 1, &value) && value == 1);
    assert_true(!siox_timer(data, 2, &value) && value == 60);
    assert_true(!siox_timer(data, 63, &value) && value == 35999640);
    assert_string_equal(siox_timer(data, 3, &value), "the timer has an unknown unit");
    assert_string_equal(siox_timer(data, 4, &value), "the timer is disabled");

    filled(&frame,
           BYTES("@R49"
                 "100001"
                 "10000A"),
           '0', 390);
    place(&frame, 383, "11869F");
    data = data_of(SIOX_R49, 0, builder_bytes(&frame));
    assert_true(!siox_counter(data, 0, &value) && value == 1);
    assert_true(!siox_counter(data, 1, &value) && value == 10);
    assert_true(!siox_counter(data, 63, &value) && value == 99999);
    assert_string_equal(siox_counter(data, 2, &value), "the counter is disabled");
}

TEST(times)
{
    struct bytes forms[] = {data_of(SIOX_R52, 0, BYTES("@R5224100903135905\r\n")),
                            data_of(SIOX_R58, 2, BYTES("@R5224100903135905\r\n")),
                            data_of(SIOX_R58, 2, BYTES("@R5824100903135905\r\n")),
                            data_of(SIOX_R58, 2, BYTES("@R58224100903135905\r\n"))};
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        struct builder text = BUILDER(SIOX_TIME_CAPACITY);
        assert_null(siox_time(forms[i], &text));
        assert_string_equal(builder_text(&text), "2024-10-09T13:59:05");
    }
    assert_rejected(SIOX_R58, 2, BYTES("@R58124100903135905\r\n"));
    assert_null(siox_time(BYTES("24022904000000"), &BUILDER(SIOX_TIME_CAPACITY)));
    static const char *const invalid[] = {"00000000000000", "25022906000000", "24130100000000",
                                          "2410090313590A", "24100903240000"};
    for (size_t i = 0; i < COUNT_OF(invalid); i++)
        assert_non_null(siox_time(bytes_of(invalid[i]), &BUILDER(SIOX_TIME_CAPACITY)));
}

TEST(ether_numbers)
{
    struct builder data = BUILDER(64);
    assert_null(siox_put_integer(255, 16, &data));
    assert_request(siox_request(SIOX_W19, 64, builder_bytes(&data)), BYTES("@W19064000FF\r\n"));
    data = BUILDER(64);
    assert_null(siox_put_real(-12.05, 10, false, &data));
    assert_null(siox_put_real(-0.000001, 10, false, &data));
    assert_null(siox_put_real(-10.5, 16, true, &data));
    assert_string_equal(builder_text(&data), "-0001205000+000000000010000A0C350");
    assert_int_equal(data_of(SIOX_W19, 7, BYTES("@W19\r\n")).size, 0);
    assert_int_equal(data_of(SIOX_W20, 7, BYTES("@W20007\r\n")).size, 0);
    assert_rejected(SIOX_W20, 7, BYTES("@W20008\r\n"));
    assert_rejected(SIOX_R60, 7, BYTES("@R60007 0001205000\r\n"));

    double value;
    assert_non_null(siox_integer(data_of(SIOX_R59, 7, BYTES("@R59007000FF\r\n")), 10, &value));
    assert_non_null(siox_real(BYTES("+0000099999"), 16, &value));
    const double refused[] = {100000, -100000, NAN, INFINITY};
    for (size_t i = 0; i < COUNT_OF(refused); i++) {
        assert_non_null(siox_put_integer(refused[i], 10, &data));
        assert_non_null(siox_put_real(refused[i], 10, false, &data));
    }
    assert_non_null(siox_put_integer(1.5, 10, &data));
}

TEST(sd_log)
{
    assert_request(siox_log_request(26), BYTES("@R30000000000000000001A\r\n"));
    assert_request(siox_read_request(SIOX_R30_NEXT, 0), BYTES("@R30001\r\n"));
    assert_request(siox_read_request(SIOX_R31, 0), BYTES("@R3100\r\n"));
    assert_int_equal(data_of(SIOX_R30_OPEN, 0, BYTES("@R3000\r\n")).size, 0);

    struct builder frame = BUILDER(511);
    filled(&frame,
           BYTES("@R30001\r\n\0"
                 "0\r\n"),
           'x', 511);
    frame.data[507] = '\0';
    frame.data[508] = '1';
    struct siox_answer answer;
    assert_int_equal(data_of(SIOX_R30_NEXT, 0, builder_bytes(&frame)).size, 500);
    assert_true(!parse(SIOX_R30_NEXT, 0, builder_bytes(&frame), &answer) && answer.more);

    struct bytes last = BYTES("@R30001a\0"
                              "0\r\nb\0"
                              "0\r\n");
    assert_int_equal(siox_frame_size(last, false), 0);
    assert_int_equal(siox_frame_size(last, true), last.size);
    assert_true(!parse(SIOX_R30_NEXT, 0, last, &answer) && !answer.more);
    assert_bytes(answer.data, BYTES("a\0"
                                    "0\r\nb"));
    assert_rejected(SIOX_R30_NEXT, 0, BYTES("@R30001text\r\n"));
}

TEST(every_request_is_known_as_its_echo)
{
    for (enum siox_command command = 0; command < SIOX_COMMAND_COUNT; command++) {
        struct siox_request request = siox_read_request(command, 1);
        struct bytes frame = siox_request_bytes(&request);
        struct siox_answer answer;
        assert_int_equal(siox_frame_size(frame, true), frame.size);
        assert_true(!siox_answer_parse(&request, frame, &answer) && answer.echoed);
        assert_int_equal(siox_command_is(command, SIOX_CHANGES),
                         frame.data[1] == 'W' || bytes_starts_with(frame, "@R34"));
    }
}

TEST(bad_frames)
{
    assert_rejected(SIOX_R01, 0, BYTES(""));
    assert_rejected(SIOX_R01, 0, BYTES("@R011000200\r\n"));
    assert_rejected(SIOX_R01, 0, BYTES("@R01100020000\r\n"));
    assert_rejected(SIOX_R01, 0, BYTES("@R01100020000\n"));
    assert_rejected(SIOX_R50, 0, BYTES("@R510000000000000000\r\n"));
    assert_rejected(SIOX_R52, 0, BYTES("@R5824100903135905\r\n"));
    assert_int_equal(siox_frame_size(BYTES("junk@R1010\r\n"), false), 4);
    assert_int_equal(siox_frame_size(BYTES("@R2000@R1010\r\n"), false), 6);
    assert_int_equal(siox_frame_size(BYTES("@R37cut@R1010\r\n"), true), 7);
}

TEST(numbers_survive_the_wire)
{
    uint64_t seed = 20240409;
    for (unsigned round = 0; round < 20000; round++) {
        unsigned base = round % 2 ? 10 : 16;
        double real = (double)((int64_t)(unit_random(&seed) % 19999999999) - 9999999999) / 100000;
        double whole = (double)(unit_random(&seed) % 100000);
        uint64_t bits = unit_random(&seed);
        struct builder data = BUILDER(32);
        assert_null(siox_put_real(real, base, round % 3 == 0, &data));
        assert_null(siox_put_integer(whole, base, &data));
        siox_put_bits(bits, 64, &data);
        struct bytes wire = builder_bytes(&data);
        double value = NAN;
        assert_true(!siox_real(bytes_slice(wire, 0, 11), base, &value) && value == real);
        assert_true(!siox_integer(bytes_slice(wire, 11, 5), base, &value) && value == whole);
        assert_int_equal(siox_bits(bytes_from(wire, 16)), bits);
    }
}

/* Appends a frame; one that may hold raw text is full of what looks like framing. */
static size_t add_random_frame(struct builder *stream, uint64_t *seed)
{
    static const struct {
        const char *head;
        size_t size;
        bool raw;
    } forms[] = {{"@R20", 1196},       {"@W04", 6},          {"@R10", 8},
                 {"@R17", 26, true},   {"@R37", 56, true},   {"@R39", 506, true},
                 {"@R4300", 58, true}, {"@R4500", 58, true}, {"@R4500", 57, true},
                 {"@R47", 148, true},  {"@R571", 57, true},  {"@R30001", 511, true}};
    size_t form = unit_random(seed) % COUNT_OF(forms);
    size_t end = stream->size + forms[form].size;
    builder_add(stream, bytes_of(forms[form].head));
    while (stream->size < end - 2)
        builder_fill(stream, forms[form].raw ? (uint8_t) "@\r\n01"[unit_random(seed) % 6] : '7', 1);
    if (forms[form].size == 511) {
        stream->data[end - 4] = '\0';
        stream->data[end - 3] = '1';
    }
    builder_add(stream, BYTES("\r\n"));
    return forms[form].size;
}

TEST(any_split_gives_the_same_frames)
{
    uint64_t seed = 40001;
    for (unsigned round = 0; round < 300; round++) {
        size_t sizes[8];
        struct builder stream = BUILDER(COUNT_OF(sizes) * SIOX_MAX_FRAME);
        for (size_t i = 0; i < COUNT_OF(sizes); i++)
            sizes[i] = add_random_frame(&stream, &seed);
        size_t taken = 0;
        size_t arrived = 0;
        for (size_t i = 0; i < COUNT_OF(sizes);) {
            size_t size =
                siox_frame_size(bytes_slice(builder_bytes(&stream), taken, arrived - taken), false);
            if (size) {
                assert_int_equal(size, sizes[i++]);
                taken += size;
                continue;
            }
            assert_true(arrived < stream.size);
            arrived += 1 + unit_random(&seed) % (1 + round * 3);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(inputs_and_outputs),
        cmocka_unit_test(run_time),
        cmocka_unit_test(counts),
        cmocka_unit_test(status_offsets),
        cmocka_unit_test(every_wrong_digit_of_the_status_is_found),
        cmocka_unit_test(ether_flags),
        cmocka_unit_test(bits_that_run_backwards),
        cmocka_unit_test(identity),
        cmocka_unit_test(names),
        cmocka_unit_test(ether_barcodes),
        cmocka_unit_test(serial_reads),
        cmocka_unit_test(timers_and_counters),
        cmocka_unit_test(times),
        cmocka_unit_test(ether_numbers),
        cmocka_unit_test(sd_log),
        cmocka_unit_test(every_request_is_known_as_its_echo),
        cmocka_unit_test(bad_frames),
        cmocka_unit_test(numbers_survive_the_wire),
        cmocka_unit_test(any_split_gives_the_same_frames),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
