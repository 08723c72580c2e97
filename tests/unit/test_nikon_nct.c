#include "unit.h"

#include "nikon-nct/pattern.h"
#include "nikon-nct/protocol.h"

static void assert_encodes(struct nct_frame frame, enum nct_terminator terminator, const char *wire)
{
    struct builder output = BUILDER(NCT_MAX_FRAME);
    nct_encode(&frame, terminator, &output);
    assert_bytes(builder_bytes(&output), bytes_of(wire));
}

static void assert_decodes(const char *wire, enum nct_terminator terminator, unsigned unit,
                           enum nct_code code, const char *data)
{
    struct nct_frame frame;
    assert_null(nct_decode(bytes_of(wire), terminator, &frame));
    assert_int_equal(frame.unit, unit);
    assert_int_equal(frame.code, code);
    assert_true(bytes_is(frame.data, data));
}

static void assert_says(const char *fault, const char *words)
{
    assert_non_null(fault);
    assert_non_null(strstr(fault, words));
}

static void assert_damaged(struct bytes wire, const char *words)
{
    struct nct_frame frame;
    assert_says(nct_decode(wire, NCT_CRLF, &frame), words);
}

TEST(commands_have_the_codes_of_the_manual)
{
    assert_encodes((struct nct_frame){NCT_MASTER, NCT_CLEAR}, NCT_CRLF, "00A\r\n");
    assert_encodes((struct nct_frame){0, NCT_SET_UNITS, BYTES("31")}, NCT_CRLF, "00B31\r\n");
    assert_encodes((struct nct_frame){0, NCT_READ_STATUS}, NCT_CRLF, "00C\r\n");
    assert_encodes((struct nct_frame){7, NCT_LOOPBACK, BYTES("abc")}, NCT_CRLF, "07Dabc\r\n");
    assert_encodes((struct nct_frame){31, NCT_STOP_POLLING}, NCT_CRLF, "31E\r\n");
    assert_encodes((struct nct_frame){NCT_ALL, NCT_START_POLLING}, NCT_CRLF, "99F\r\n");
    assert_encodes((struct nct_frame){1, NCT_SEND, BYTES("%s")}, NCT_CRLF, "01I%s\r\n");
    assert_encodes((struct nct_frame){NCT_ALL, NCT_COLLECT}, NCT_CR, "99J\r");
    assert_encodes((struct nct_frame){12, NCT_POWER, BYTES("1")}, NCT_CR, "12K1\r");
}

TEST(signs_come_in_both_forms)
{
    struct builder wire = BUILDER(20);
    nct_encode_sign(NCT_ACK, false, NCT_CRLF, &wire);
    nct_encode_sign(NCT_NAK, false, NCT_CR, &wire);
    nct_encode_sign(NCT_ACK, true, NCT_CRLF, &wire);
    nct_encode_sign(NCT_NAK, true, NCT_CR, &wire);
    assert_bytes(builder_bytes(&wire), BYTES("\006\02500\006\r\n00\025\r"));
    assert_decodes("\006", NCT_CRLF, 0, NCT_ACK, "");
    assert_decodes("\025", NCT_CR, 0, NCT_NAK, "");
    assert_decodes("00\006\r\n", NCT_CRLF, 0, NCT_ACK, "");
    assert_decodes("17\025\r", NCT_CR, 17, NCT_NAK, "");
}

TEST(answers_have_the_codes_of_the_manual)
{
    assert_decodes("00302\r\n", NCT_CRLF, 0, NCT_STATUS, "02");
    assert_decodes("054abc\r\n", NCT_CRLF, 5, NCT_ECHO, "abc");
    assert_decodes("318 1.5\006@\r", NCT_CR, 31, NCT_READING, " 1.5\006@");
    assert_decodes("018\r\n", NCT_CRLF, 1, NCT_READING, "");
    assert_decodes("00@\r\n", NCT_CRLF, 0, NCT_END, "");
    assert_decodes("99@\r\n", NCT_CRLF, 99, NCT_END, "");
    assert_decodes("\r\n", NCT_CRLF, 0, NCT_BLANK, "");
}

TEST(damaged_frames_say_why)
{
    assert_damaged(BYTES(""), "no terminator");
    assert_damaged(BYTES("018a\n"), "no terminator");
    assert_damaged(BYTES("018a\r"), "`terminator`");
    assert_damaged(BYTES("01\r\n"), "a unit and a code");
    assert_damaged(BYTES("0A8a\r\n"), "a unit and a code");
    assert_damaged(BYTES("008a\r\n"), "outside 1 to 31");
    assert_damaged(BYTES("328a\r\n"), "outside 1 to 31");
    assert_damaged(BYTES("99J\r\n"), "code");
    assert_damaged(BYTES("01@a\r\n"), "takes none");
    assert_damaged(BYTES("018a\0b\r\n"), "parity");
    assert_damaged(BYTES("018a\r028b\r\n"), "CR or LF");
    assert_damaged(BYTES("018\xa0\r\n"), "JIS X 0201");
    assert_damaged(BYTES("018\xe0\r\n"), "JIS X 0201");

    struct builder wire = BUILDER(NCT_MAX_RUN);
    builder_printf(&wire, "018%0129d\r\n", 0);
    assert_damaged(builder_bytes(&wire), "128");
    wire.size = 0;
    builder_add(&wire, BYTES("01812.004"));
    nct_encode_marker(0xBEEF, &wire);
    builder_add(&wire, BYTES("\r\n"));
    assert_damaged(builder_bytes(&wire), "loopback");
}

TEST(a_frame_without_its_terminator_is_cut)
{
    assert_int_equal(nct_frame_size(BYTES("018a\r"), NCT_CRLF, false), 0);
    assert_int_equal(nct_frame_size(BYTES("018a\r"), NCT_CRLF, true), 5);
    assert_true(nct_is_cut(BYTES("018a\r"), NCT_CRLF));
    assert_false(nct_is_cut(BYTES("018a\r"), NCT_CR));
    assert_false(nct_is_cut(BYTES("\006"), NCT_CR));

    struct builder run = BUILDER(2 * NCT_MAX_RUN);
    builder_fill(&run, '1', NCT_MAX_RUN + 5);
    builder_add(&run, BYTES("\r\n"));
    assert_int_equal(nct_frame_size(builder_bytes(&run), NCT_CRLF, false), NCT_MAX_RUN);
    assert_true(nct_is_cut(bytes_slice(builder_bytes(&run), 0, NCT_MAX_RUN), NCT_CRLF));
}

TEST(status_gives_what_fits)
{
    struct nct_status status;
    assert_true(nct_decode_status(BYTES("03101"), &status));
    assert_int_equal(status.units, 3);
    assert_true(status.has_connected);
    assert_int_equal(status.connected, 1 << 1 | 1 << 3);
    assert_true(nct_decode_status(BYTES("020100000000000000000000000000001"), &status));
    assert_int_equal(status.connected, 1 << 2);
    assert_true(nct_decode_status(BYTES("031x1"), &status));
    assert_false(status.has_connected);
    assert_false(nct_decode_status(BYTES("3"), &status));
    assert_false(nct_decode_status(BYTES("32"), &status));
}

TEST(text_is_jis_x_0201)
{
    struct builder text = BUILDER(NCT_MAX_UTF8);
    nct_text_decode(BYTES("A\\~\xa1\xb1\xbf\xc0\xdf\t"), &text);
    assert_string_equal(builder_text(&text), "A¥‾｡ｱｿﾀﾟ\t");
    struct builder data = BUILDER(NCT_MAX_DATA);
    assert_null(nct_text_encode(BYTES("¥‾\\~｡ｱﾟ\002"), false, &data));
    assert_bytes(builder_bytes(&data), BYTES("\\~\\~\xa1\xb1\xdf\002"));
}

static const char *refusal_of(struct bytes text, bool seven_bits)
{
    struct builder data = BUILDER(NCT_MAX_DATA);
    return nct_text_encode(text, seven_bits, &data);
}

TEST(text_cannot_leave_its_frame)
{
    assert_says(refusal_of(BYTES("a\r99K0"), false), "CR or LF");
    assert_says(refusal_of(BYTES("a\n"), false), "CR or LF");
    assert_says(refusal_of(BYTES("a\0"), false), "JIS X 0201");
    assert_says(refusal_of(BYTES("ア"), false), "JIS X 0201");
    assert_says(refusal_of(BYTES("\u00B1"), false), "JIS X 0201");
    assert_says(refusal_of(BYTES("\u010D"), false), "JIS X 0201");
    assert_says(refusal_of(BYTES("\xb1"), false), "JIS X 0201");
    assert_says(refusal_of(BYTES("ｱ"), true), "7 data bits");

    struct builder text = BUILDER(NCT_MAX_UTF8 + 1);
    for (int i = 0; i < NCT_MAX_DATA; i++)
        builder_add(&text, BYTES("ｱ"));
    assert_null(refusal_of(builder_bytes(&text), false));
    builder_add(&text, BYTES("a"));
    assert_says(refusal_of(builder_bytes(&text), false), "128");
}

static void add_random_data(uint64_t *seed, struct builder *data)
{
    for (size_t size = unit_random(seed) % (NCT_MAX_DATA + 1); data->size < size;) {
        uint8_t byte = 1 + unit_random(seed) % 0xDF;
        if (byte != '\r' && byte != '\n' && (byte < 0x80 || byte > 0xA0))
            builder_fill(data, byte, 1);
    }
}

TEST(any_reading_survives_a_round_trip)
{
    uint64_t seed = 0x4E4354;
    for (unsigned round = 0; round < 2000; round++) {
        struct builder data = BUILDER(NCT_MAX_DATA);
        add_random_data(&seed, &data);
        struct nct_frame sent = {1 + round % NCT_MAX_UNITS, NCT_READING, builder_bytes(&data)};
        struct builder wire = BUILDER(NCT_MAX_FRAME);
        nct_encode(&sent, round % 2, &wire);
        struct nct_frame frame;
        assert_null(nct_decode(builder_bytes(&wire), round % 2, &frame));
        assert_int_equal(frame.unit, sent.unit);

        struct builder text = BUILDER(NCT_MAX_UTF8);
        struct builder again = BUILDER(NCT_MAX_DATA);
        nct_text_decode(frame.data, &text);
        assert_null(nct_text_encode(builder_bytes(&text), false, &again));
        assert_bytes(builder_bytes(&again), sent.data);
    }
}

TEST(any_split_gives_the_same_frames)
{
    static const char *const frames[] = {
        "\006", "018a\006b\r\n", "\025", "\r\n", "00\006\r\n", "ju\rnk\n", "\n", "00@\r\n",
    };
    struct builder stream = BUILDER(100);
    for (size_t i = 0; i < COUNT_OF(frames); i++)
        builder_add(&stream, bytes_of(frames[i]));
    uint64_t seed = 99;
    for (int round = 0; round < 500; round++) {
        struct bytes rest = builder_bytes(&stream);
        size_t arrived = 0;
        for (size_t i = 0; i < COUNT_OF(frames); i++) {
            size_t size;
            while (!(size = nct_frame_size(bytes_slice(rest, 0, arrived), NCT_CRLF, false)))
                arrived += 1 + unit_random(&seed) % 9;
            assert_bytes(bytes_slice(rest, 0, size), bytes_of(frames[i]));
            rest = bytes_from(rest, size);
            arrived -= size;
        }
    }
}

TEST(a_pattern_gives_its_group_as_a_number)
{
    struct nct_pattern pattern = {0};
    double number;
    assert_null(nct_pattern_compile(&pattern, "ｷｮﾘ([^m]*)?m"));
    assert_null(nct_pattern_match(&pattern, "ｷｮﾘ +0012.500 m", &number));
    assert_true(number == 12.5);
    assert_null(nct_pattern_match(&pattern, "ｷｮﾘ-  25e-2m", &number));
    assert_true(number == -0.25);
    assert_says(nct_pattern_match(&pattern, "E01", &number), "does not match");
    assert_says(nct_pattern_match(&pattern, "ｷｮﾘ 1 2 m", &number), "not a number");
    assert_says(nct_pattern_match(&pattern, "ｷｮﾘ nan m", &number), "not a number");
    assert_says(nct_pattern_match(&pattern, "ｷｮﾘ --1 m", &number), "not a number");
    assert_says(nct_pattern_match(&pattern, "ｷｮﾘ 1e999 m", &number), "not a number");
    nct_pattern_release(&pattern);
}

TEST(a_bad_pattern_says_why)
{
    static const char *const cases[][2] = {
        {"([0-9]", "not a POSIX"}, {"[0-9]+", "0 groups"}, {"(a)(b)", "2 groups"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct nct_pattern pattern = {0};
        assert_says(nct_pattern_compile(&pattern, cases[i][0]), cases[i][1]);
        nct_pattern_release(&pattern);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(commands_have_the_codes_of_the_manual),
        cmocka_unit_test(signs_come_in_both_forms),
        cmocka_unit_test(answers_have_the_codes_of_the_manual),
        cmocka_unit_test(damaged_frames_say_why),
        cmocka_unit_test(a_frame_without_its_terminator_is_cut),
        cmocka_unit_test(status_gives_what_fits),
        cmocka_unit_test(text_is_jis_x_0201),
        cmocka_unit_test(text_cannot_leave_its_frame),
        cmocka_unit_test(any_reading_survives_a_round_trip),
        cmocka_unit_test(any_split_gives_the_same_frames),
        cmocka_unit_test(a_pattern_gives_its_group_as_a_number),
        cmocka_unit_test(a_bad_pattern_says_why),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
