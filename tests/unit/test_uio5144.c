#include "unit.h"

#include "uio5144/protocol.h"

/* -1 if it is rejected. */
static int32_t input(const char *answer, int32_t max)
{
    int32_t value;
    struct uio5144_numbers numbers = {1, 0, max, &value, true, 0};
    return uio5144_decode_numbers(bytes_of(answer), &numbers) ? -1 : value;
}

static int32_t output(const char *answer)
{
    int32_t value;
    struct uio5144_numbers numbers = {1, 0, UINT16_MAX, &value};
    return uio5144_decode_numbers(bytes_of(answer), &numbers) ? -1 : value;
}

TEST(inputs_are_read_in_the_five_formats)
{
    assert_int_equal(input("0,#B11011\n", 255), 27);
    assert_int_equal(input("0,27\r", 255), 27);
    assert_int_equal(input("0,#H1B\r\n", 255), 27);
    assert_int_equal(input("0,#Q33\x04", 255), 27);
    assert_int_equal(input("0,#Q27\n", 255), 23); /* the manual's example is not 27 in octal */
    assert_int_equal(input("0,255\n", 255), 255);
    static const char *const bits[] = {"0,#B0", "0,#B1", "0,0",   "0,1",    "0,#H0",
                                       "0,#H1", "0,#Q0", "0,#Q1", "0,LOFF", "0,LON"};
    for (size_t i = 0; i < COUNT_OF(bits); i++)
        assert_int_equal(input(bits[i], 1), i % 2);
}

TEST(outputs_answer_the_bare_value)
{
    assert_int_equal(output("#B101\n"), 5);
    assert_int_equal(output("#Q107\n"), 71);
    assert_int_equal(output("245\n"), 245);
    assert_int_equal(output("#HE1\n"), 225);
    assert_int_equal(output("0,1\n"), -1);
}

TEST(a_bad_answer_is_no_value)
{
    static const char *const answers[] = {
        "",      "0",      "27",           "0,",     "0,256",  "0,-1",  "1,27",
        "0,27,", "0,27,1", "0,#H",         "0,#B2",  "0,#Q8",  "0,2 7", "0,2.5",
        ",27",   "0,LOW",  "0,4294967323", "0,#H-1", "0,2\xfe"};
    for (size_t i = 0; i < COUNT_OF(answers); i++)
        assert_int_equal(input(answers[i], 255), -1);
}

TEST(lists_keep_their_signs_and_their_count)
{
    int32_t values[2];
    struct uio5144_numbers pair = {2, -90, 512, values};
    assert_null(uio5144_decode_numbers(BYTES("-1, 0\n"), &pair));
    assert_true(values[0] == -1 && values[1] == 0);
    assert_non_null(uio5144_decode_numbers(BYTES("-1\n"), &pair));
    struct uio5144_numbers block = {2, 0, UINT16_MAX, values, true, 2};
    assert_null(uio5144_decode_numbers(BYTES("2,#H34,#H5678\n"), &block));
    assert_true(values[0] == 0x34 && values[1] == 0x5678);
    assert_non_null(uio5144_decode_numbers(BYTES("1,52,1\n"), &block));
}

TEST(the_identity_is_that_of_the_manual)
{
    struct uio5144_identity identity;
    assert_null(
        uio5144_decode_identity(BYTES("MCI-ENG, UIO-5144EN, 000000, REV1.00\r\n"), &identity));
    assert_bytes(identity.manufacturer, BYTES("MCI-ENG"));
    assert_bytes(identity.model, BYTES("UIO-5144EN"));
    assert_bytes(identity.serial, BYTES("000000"));
    assert_bytes(identity.firmware, BYTES("REV1.00"));
    assert_non_null(uio5144_decode_identity(BYTES("3,1,2,3\n"), &identity));
    assert_non_null(uio5144_decode_identity(BYTES("DECIMAL\n"), &identity));
}

TEST(words_are_known)
{
    enum uio5144_play_state play;
    enum uio5144_format format;
    assert_null(uio5144_decode_play_state(BYTES("STANDBY\n"), &play));
    assert_int_equal(play, UIO5144_STANDBY);
    assert_null(uio5144_decode_play_state(BYTES("IDEL\n"), &play));
    assert_int_equal(play, UIO5144_IDLE);
    assert_non_null(uio5144_decode_play_state(BYTES("RUN\n"), &play));
    assert_null(uio5144_decode_format(BYTES("LOGICAL\x04"), &format));
    assert_int_equal(format, UIO5144_LOGICAL);
    assert_non_null(uio5144_decode_format(BYTES("IDLE\n"), &format));
}

TEST(lines_get_the_smallest_name_that_holds_them)
{
    static const struct {
        uint64_t lines;
        const char *name;
    } rows[] = {{0x1, "BIT00"},         {0x100, "BIT10"},  {0x8000000000, "BIT47"},
                {0x8100, "BYTE1"},      {0x0180, "WORD0"}, {0xFFFF0000, "WORD1"},
                {0xFF00000000, "BYTE4"}};
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        assert_string_equal(uio5144_name(uio5144_cover(rows[i].lines)).text, rows[i].name);
    assert_int_equal(uio5144_lines((struct uio5144_target){UIO5144_WORD, 2}), 0xFF00000000);
}

TEST(a_block_survives_the_wire)
{
    uint64_t seed = 11;
    for (size_t round = 0; round < 1000; round++) {
        uint16_t words[16];
        int32_t values[16];
        size_t count = round % 17;
        for (size_t i = 0; i < count; i++)
            words[i] = (uint16_t)unit_random(&seed);
        struct builder message = BUILDER(100);
        uio5144_encode_words(words, count, &message);
        struct uio5144_numbers block = {count, 0, UINT16_MAX, values, true, (int32_t)count};
        assert_null(uio5144_decode_numbers(builder_bytes(&message), &block));
        for (size_t i = 0; i < count; i++)
            assert_int_equal(values[i], words[i]);
    }
}

TEST(any_split_of_a_stream_gives_the_same_answers)
{
    static const char *const answers[] = {"0,1", "#HE1", "IDLE", "128", "0,LON"};
    struct bytes stream = BYTES("0,1\r#HE1\r\nIDLE\x04"
                                "128\n0,LON\r\n");
    uint64_t seed = 13;
    for (int round = 0; round < 500; round++) {
        size_t taken = 0;
        size_t arrived = 0;
        for (size_t found = 0; found < COUNT_OF(answers);) {
            size_t size = uio5144_frame(bytes_slice(stream, taken, arrived - taken));
            struct bytes text = uio5144_text(bytes_slice(stream, taken, size));
            if (text.size)
                assert_bytes(text, bytes_of(answers[found++]));
            assert_true(size || arrived < stream.size);
            arrived += size ? 0 : 1 + unit_random(&seed) % 6;
            taken += size;
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(inputs_are_read_in_the_five_formats),
        cmocka_unit_test(outputs_answer_the_bare_value),
        cmocka_unit_test(a_bad_answer_is_no_value),
        cmocka_unit_test(lists_keep_their_signs_and_their_count),
        cmocka_unit_test(the_identity_is_that_of_the_manual),
        cmocka_unit_test(words_are_known),
        cmocka_unit_test(lines_get_the_smallest_name_that_holds_them),
        cmocka_unit_test(a_block_survives_the_wire),
        cmocka_unit_test(any_split_of_a_stream_gives_the_same_answers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
