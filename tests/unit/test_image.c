#include "unit.h"

#include "image.h"

static double decode(struct image_place place, uint16_t first, uint16_t second)
{
    struct image image = {{first, second}};
    union value raw;
    assert_null(image_decode(place, image_get(&image, place), &raw));
    return raw.number;
}

TEST(every_encoding_reads_known_bits)
{
    assert_true(decode((struct image_place){0, 16, IMAGE_UNSIGNED}, 0xFFFE, 1) == 65534);
    assert_true(decode((struct image_place){8, 8, IMAGE_UNSIGNED}, 0xA512, 1) == 0xA5);
    assert_true(decode((struct image_place){0, 16, IMAGE_SIGNED}, 0x8000, 1) == -32768);
    assert_true(decode((struct image_place){0, 16, IMAGE_SIGNED}, 0x7FFF, 1) == 32767);
    assert_true(decode((struct image_place){0, 32, IMAGE_UNSIGNED}, 1, 2) == 0x20001);
    assert_true(decode((struct image_place){0, 32, IMAGE_UNSIGNED, true}, 1, 2) == 0x10002);
    assert_true(decode((struct image_place){0, 32, IMAGE_SIGNED}, 0xFFFE, 0xFFFF) == -2);
    assert_true(decode((struct image_place){0, 32, IMAGE_FLOAT}, 0, 0xC020) == -2.5);
    assert_true(decode((struct image_place){16, 16, IMAGE_BCD}, 0, 0x1964) == 1964);
    assert_true(decode((struct image_place){0, 32, IMAGE_BCD}, 0x5678, 0x1234) == 12345678);
}

TEST(some_bits_are_no_value)
{
    union value raw;
    assert_non_null(image_decode((struct image_place){0, 16, IMAGE_BCD}, 0x12A4, &raw));
    assert_non_null(image_decode((struct image_place){0, 32, IMAGE_BCD}, 0xF0000000, &raw));
    assert_non_null(image_decode((struct image_place){0, 32, IMAGE_FLOAT}, 0x7FC00000, &raw));
    assert_non_null(image_decode((struct image_place){0, 32, IMAGE_FLOAT}, 0xFF800000, &raw));
}

TEST(a_change_touches_only_its_bits)
{
    struct image image = {0};
    struct image change = {0};
    image_put(&image, image_words(3, 1), 0x00FF);
    image_put(&change, (struct image_place){3 * 16 + 5, 1}, 0);
    image_put(&change, (struct image_place){4 * 16 + 15, 1}, 1);
    assert_true(image_knows_any(&change, image_words(2, 2)));
    assert_false(image_knows_any(&change, image_words(1, 2)));
    image_apply(&image, &change);
    assert_int_equal(image_get(&image, image_words(3, 2)), 0x800000DF);
    assert_true(image_knows_all(&image, image_words(3, 1)));
    assert_false(image_knows_all(&image, image_words(3, 2)));
}

TEST(every_value_encodes_to_the_bits_that_it_came_from)
{
    uint64_t seed = 1;
    for (int round = 0; round < 50000; round++) {
        enum image_encoding encoding = unit_random(&seed) % IMAGE_FLAG;
        unsigned width = encoding == IMAGE_FLOAT || round % 2 ? 32 : 16;
        struct image_place place = {16, width, encoding, round % 3 == 0};
        uint32_t bits = (uint32_t)unit_random(&seed) >> (32 - width);
        struct image image = {0};
        union value raw;
        image_put(&image, place, bits);
        assert_int_equal(image_get(&image, place), bits);
        assert_int_equal(image.known[0] | image.known[3], 0);
        if (!image_decode(place, bits, &raw))
            assert_int_equal(image_encode(place, raw), bits);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_encoding_reads_known_bits),
        cmocka_unit_test(some_bits_are_no_value),
        cmocka_unit_test(a_change_touches_only_its_bits),
        cmocka_unit_test(every_value_encodes_to_the_bits_that_it_came_from),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
