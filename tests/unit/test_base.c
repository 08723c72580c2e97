#include "unit.h"

#include "text.h"

#include <stdlib.h>

TEST(digits_are_strict)
{
    uint64_t value;
    assert_true(bytes_to_unsigned(BYTES("C350"), 16, &value));
    assert_int_equal(value, 50000);
    assert_false(bytes_to_unsigned(BYTES(""), 10, &value));
    assert_false(bytes_to_unsigned(BYTES("1A"), 10, &value));
    assert_false(bytes_to_unsigned(BYTES("-1"), 10, &value));
    assert_false(bytes_to_unsigned(BYTES("18446744073709551616"), 10, &value));
}

TEST(numbers_are_finite_decimals)
{
    static const char *const refused[] = {"", " 1", "0x10", "nan", "inf", "1e999", "1,5", "-"};
    double value;
    assert_true(bytes_to_number(BYTES("-2.5e1"), &value));
    assert_true(value == -25);
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        assert_false(bytes_to_number(bytes_of(refused[i]), &value));
}

TEST(an_overflowed_builder_gives_no_frame)
{
    struct builder frame = BUILDER(4);
    builder_printf(&frame, "@R%02d", 1);
    assert_bytes(builder_bytes(&frame), BYTES("@R01"));
    builder_add(&frame, BYTES("\r"));
    assert_int_equal(builder_bytes(&frame).size, 0);
}

TEST(broken_text_is_repaired)
{
    char *text = text_repair(BYTES("a\0\xC0\x80\xED\xA0\x80あ"));
    assert_string_equal(text, "a\uFFFD\uFFFD\uFFFD\uFFFD\uFFFD\uFFFDあ");
    free(text);
}

TEST(control_bytes_are_spelled_out)
{
    struct builder frame = BUILDER(64);
    text_show_frame(BYTES("@R\0\x06\x9F\r\n"), &frame);
    assert_string_equal(builder_text(&frame), "@R<NUL><ACK><9F><CR><LF>");
    struct builder line = BUILDER(64);
    text_show_line(BYTES("あ\n\x1b[2J"), &line);
    assert_string_equal(builder_text(&line), "あ\\x0a\\x1b[2J");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(digits_are_strict),
        cmocka_unit_test(numbers_are_finite_decimals),
        cmocka_unit_test(an_overflowed_builder_gives_no_frame),
        cmocka_unit_test(broken_text_is_repaired),
        cmocka_unit_test(control_bytes_are_spelled_out),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
