/* Commands, answers and settings, with the examples of the command reference. */
#include "ak0620a/protocol.h"
#include "ak0620a/settings.h"
#include "unit.h"

#define ID "0000123A "

static struct ak0620a_command command(enum ak0620a_dialect dialect, const char *text, bool changes)
{
    return (struct ak0620a_command){dialect, 0x123A, text, changes};
}

static void assert_encodes(enum ak0620a_dialect dialect, const char *text, const char *expected)
{
    struct ak0620a_command request = command(dialect, text, false);
    struct builder frame = BUILDER(AK0620A_MAX_REQUEST);
    ak0620a_encode_command(&request, &frame);
    assert_string_equal(builder_text(&frame), expected);
}

static struct bytes fields_of(enum ak0620a_dialect dialect, const char *text, const char *frame)
{
    struct ak0620a_command request = command(dialect, text, false);
    struct ak0620a_answer answer;
    assert_null(ak0620a_decode_answer(&request, bytes_of(frame), &answer));
    assert_int_equal(answer.outcome, AK0620A_ANSWERED);
    return answer.fields;
}

static bool is_answer(enum ak0620a_dialect dialect, const char *text, bool changes,
                      const char *frame)
{
    struct ak0620a_command request = command(dialect, text, changes);
    struct ak0620a_answer answer;
    return !ak0620a_decode_answer(&request, bytes_of(frame), &answer) &&
           answer.outcome == AK0620A_ANSWERED;
}

TEST(requests_carry_an_id_or_a_checksum)
{
    assert_encodes(AK0620A_LAN, "aout 0 -1", ID "aout 0 -1");
    assert_encodes(AK0620A_RS232, "hello", "\x68\x65\x6C\x6C\x6F\x0D\x0A");
    assert_encodes(AK0620A_RS232, "mix", "mix\r\n");
    assert_encodes(AK0620A_RS232, "mix 01", "mix 01 97\r\n");
    assert_encodes(AK0620A_RS232, "mix 1-", "mix 1- 94\r\n");
    assert_encodes(AK0620A_RS232, "dout 00", "dout 00 96\r\n");
    assert_encodes(AK0620A_RS232, "dout 1-", "dout 1- 94\r\n");
    assert_encodes(AK0620A_RS232, "aout 2 128", "aout 2 128 05\r\n");
    assert_encodes(AK0620A_RS232, "aout 0 -1", "aout 0 -1 42\r\n");
    assert_encodes(AK0620A_RS232, "dcset 1 9999", "dcset 1 9999\r\n");
    assert_encodes(AK0620A_RS232, "docnf 1 20 30 10", "docnf 1 20 30 10\r\n");
}

TEST(answers_give_their_fields)
{
    static const char *const rs232[][3] = {
        {"din", "DIN 10 01 94\r\n", "10 01"},
        {"dtin", "DTIN 16 0 51\r\n", "16 0"},
        {"dcin", "DCIN 27 0 53\r\n", "27 0"},
        {"dout", "DOUT 01 97\r\n", "01"},
        {"aout", "AOUT 1 0 97\r\n", "1 0"},
        {"aout", "AOUT 1 0 **\r\n", "1 0"},
        {"ain", "AIN 1 0 0 0 0 0 0 0 0 0 0 65535 2 4095 53\r\n",
         "1 0 0 0 0 0 0 0 0 0 0 65535 2 4095"},
        {"ai-range", "AI-RANGE 012345679222\r\n", "012345679222"},
        {"io-name-get 1", "IO-NAME-GET 1 ALARM123\r\n", "1 ALARM123"},
        {"wdog-do-tm-set", "WDOG-DO-TM-SET 1 1200 1100\r\n", "1 1200 1100"},
    };
    static const char *const lan[][3] = {
        {"din", ID "DIN 10 01", "10 01"},
        {"dtin", ID "DTIN 5 99\r", "5 99"},
        {"dcin", ID "DCIN 78 1024\n", "78 1024"},
        {"keep-alive-tm-get", ID "KEEP-ALIVE-TM-GET 60\r\n", "60"},
        {"wdog-do-tm-get", ID "WDOG-DO-TM-GET 1 3600 123 01", "1 3600 123 01"},
    };
    for (size_t i = 0; i < COUNT_OF(rs232); i++)
        assert_bytes(fields_of(AK0620A_RS232, rs232[i][0], rs232[i][1]), bytes_of(rs232[i][2]));
    for (size_t i = 0; i < COUNT_OF(lan); i++)
        assert_bytes(fields_of(AK0620A_LAN, lan[i][0], lan[i][1]), bytes_of(lan[i][2]));
}

TEST(only_the_right_answer_counts)
{
    assert_true(is_answer(AK0620A_LAN, "dout 01", true, ID "DOUT"));
    assert_false(is_answer(AK0620A_LAN, "dout 01", true, "00001239 DOUT"));
    assert_false(is_answer(AK0620A_LAN, "dout 01", true, ID "AOUT"));
    assert_false(is_answer(AK0620A_LAN, "dout 01", true, ID "dout 01"));
    assert_true(is_answer(AK0620A_RS232, "dout 01", true, "DOUT SET\r\n"));
    assert_true(is_answer(AK0620A_RS232, "adcal", true, "ADCAL\r\n"));
    assert_false(is_answer(AK0620A_RS232, "dout 01", true, "DOUT 01 97\r\n"));
    assert_false(is_answer(AK0620A_RS232, "dout", false, "DOUT SET\r\n"));
    assert_false(is_answer(AK0620A_RS232, "din", false, "DIN 10 01 95\r\n"));
    assert_false(is_answer(AK0620A_RS232, "din", false, "DIN 10 01 **\r\n"));
    assert_false(is_answer(AK0620A_RS232, "din", false, "DIN\r\n"));
}

TEST(errors_and_warnings_are_told_apart)
{
    struct ak0620a_command request = command(AK0620A_RS232, "di-cnt-mode 3", true);
    struct ak0620a_answer answer;
    assert_null(ak0620a_decode_answer(
        &request, BYTES("ERR 002 MismatchValue ( Log Function Stopped )\r\n"), &answer));
    assert_int_equal(answer.outcome, AK0620A_REFUSED);
    assert_bytes(answer.fields, BYTES("ERR 002 MismatchValue ( Log Function Stopped )"));
    assert_null(ak0620a_decode_answer(
        &request, BYTES("WAN 001 AutoConfigData ( DI-CNT-MAX = 65535 )\r\n"), &answer));
    assert_int_equal(answer.outcome, AK0620A_WARNED);
}

TEST(mix_on_the_lan)
{
    struct ak0620a_sample sample;
    struct bytes fields =
        fields_of(AK0620A_LAN, "mix",
                  ID "MIX 10 11 78 9876 01 1 0 0 1023 0 0 0 0 0 0 0 60000 1 4000 NULL 1234.000");
    assert_null(ak0620a_decode_mix(AK0620A_LAN, fields, &sample));
    assert_true(sample.di[0] && !sample.di[1] && sample.held[0] && sample.held[1]);
    assert_true(!sample.output[0] && sample.output[1]);
    assert_memory_equal(sample.count, ((uint32_t[]){78, 9876}), sizeof sample.count);
    assert_memory_equal(sample.ai, ((uint16_t[]){1, 0, 0, 1023, [11] = 60000}), sizeof sample.ai);
    assert_memory_equal(sample.ao, ((uint16_t[]){1, 4000}), sizeof sample.ao);
    assert_true(sample.has_message && sample.message.size == 0);
    assert_int_equal(sample.uptime_ms, 1234000);
    for (size_t size = 0; size < fields.size; size++)
        assert_non_null(ak0620a_decode_mix(AK0620A_LAN, bytes_slice(fields, 0, size), &sample));
}

TEST(mix_on_rs232)
{
    struct ak0620a_sample sample;
    struct bytes fields =
        fields_of(AK0620A_RS232, "mix",
                  "MIX 10 01 78 1024 10 1 0 0 0 0 0 0 0 0 0 0 65535 1 4095 1234.567 63\r\n");
    assert_null(ak0620a_decode_mix(AK0620A_RS232, fields, &sample));
    assert_true(sample.di[0] && !sample.held[0] && sample.held[1] && sample.output[0]);
    assert_memory_equal(sample.count, ((uint32_t[]){78, 1024}), sizeof sample.count);
    assert_memory_equal(sample.ai, ((uint16_t[]){1, [11] = 65535}), sizeof sample.ai);
    assert_memory_equal(sample.ao, ((uint16_t[]){1, 4095}), sizeof sample.ao);
    assert_false(sample.has_message);
    assert_int_equal(sample.uptime_ms, 1234567);
}

TEST(mix_out_of_range_is_rejected)
{
    static const char *const bad[] = {
        "12 01 0 0 10 1 0 0 0 0 0 0 0 0 0 0 0 1 0 1.000",
        "10 01 1000000000 0 10 1 0 0 0 0 0 0 0 0 0 0 0 1 0 1.000",
        "10 01 0 0 10 65536 0 0 0 0 0 0 0 0 0 0 0 1 0 1.000",
        "10 01 0 0 10 -1 0 0 0 0 0 0 0 0 0 0 0 1 0 1.000",
        "10 01 0 0 10 1 0 0 0 0 0 0 0 0 0 0 0 4096 0 1.000",
        "10 01 0 0 10 1 0 0 0 0 0 0 0 0 0 0 0 1 0 1.000 7",
    };
    struct ak0620a_sample sample;
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_non_null(ak0620a_decode_mix(AK0620A_RS232, bytes_of(bad[i]), &sample));
}

TEST(hello_in_both_dialects)
{
    struct ak0620a_identity identity;
    assert_null(ak0620a_decode_hello(
        AK0620A_LAN, BYTES("AK0620A v1.00 MyCpuName 192.168.0.200 0004b9000000 S 1234.456"),
        &identity));
    assert_bytes(identity.name, BYTES("MyCpuName"));
    assert_bytes(identity.ip, BYTES("192.168.0.200"));
    assert_bytes(identity.boot, BYTES("S"));
    assert_int_equal(identity.uptime_ms, 1234456);
    assert_null(ak0620a_decode_hello(AK0620A_RS232, BYTES("AK0620A v1.00 0004b9000000 H 1234.000"),
                                     &identity));
    assert_bytes(identity.model, BYTES("AK0620A"));
    assert_bytes(identity.firmware, BYTES("v1.00"));
    assert_bytes(identity.mac, BYTES("0004b9000000"));
    assert_non_null(ak0620a_decode_hello(AK0620A_RS232, BYTES("AK0620A H 1234.000"), &identity));
}

TEST(numbers_and_messages)
{
    int64_t numbers[AK0620A_LOG_FIELDS];
    struct bytes message;
    char word[AK0620A_MESSAGE_MAX + 1];
    assert_null(ak0620a_decode_numbers(BYTES("946652400 99 22 1 0 0 0 0 0 0 0 0 0 0 2"), 0, numbers,
                                       AK0620A_LOG_FIELDS));
    assert_memory_equal(numbers, ((int64_t[]){946652400, 99, 22, 1, [14] = 2}), sizeof numbers);
    assert_null(ak0620a_decode_numbers(BYTES("20 30  10 -1"), -1, numbers, 4));
    assert_int_equal(numbers[3], -1);
    assert_non_null(ak0620a_decode_numbers(BYTES("-1"), 0, numbers, 1));
    assert_non_null(ak0620a_decode_numbers(BYTES("4294967296"), 0, numbers, 1));
    assert_non_null(ak0620a_decode_numbers(BYTES("1 2"), 0, numbers, 1));

    assert_null(ak0620a_decode_message(BYTES("123-abc-ABC"), &message));
    assert_bytes(message, BYTES("123-abc-ABC"));
    assert_null(ak0620a_encode_message("", word));
    assert_string_equal(word, "NULLCLEAR");
    static const char *const bad[] = {"NULL",
                                      "NULLCLEAR",
                                      "a b",
                                      "a\r\nreset",
                                      "é",
                                      "a\"",
                                      "12345678901234567890123456789012345678901"};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_non_null(ak0620a_encode_message(bad[i], word));
}

TEST(tcp_answers_end_without_a_delimiter)
{
    assert_int_equal(ak0620a_frame_tcp(BYTES(ID "DOUT"), false), 13);
    assert_int_equal(ak0620a_frame_tcp(BYTES(ID "DOU"), true), 0);
    assert_int_equal(ak0620a_frame_tcp(BYTES(ID "DTIN 5 9"), false), 0);
    assert_int_equal(ak0620a_frame_tcp(BYTES(ID "DTIN 5"), true), 0);
    assert_int_equal(ak0620a_frame_tcp(BYTES(ID "DTIN 5 99"), true), 18);
    assert_int_equal(ak0620a_frame_tcp(BYTES(ID "DTIN 5 99" ID "DOUT"), false), 18);
    assert_int_equal(ak0620a_frame_tcp(BYTES("junk" ID "DOUT"), false), 4);
}

TEST(any_split_gives_the_same_answers)
{
    static const char *const answers[] = {
        ID "MIX 10 11 78 9876 01 1 0 0 1023 0 0 0 0 0 0 0 60000 1 4000 12.345 1234.000",
        ID "HELLO AK0620A v1.00 MIX 192.168.0.200 0004b9000000 H 1234.999",
        ID "MSG2-GET DEADBEEF",
        ID "AOUT",
        ID "KEEP-ALIVE-TM-GET 60",
        ID "MSG1-GET MIX"};
    static const char *const delimiters[] = {"", "\r", "\n", "\r\n"};
    uint64_t seed = 620;
    for (int round = 0; round < 2000; round++) {
        struct builder stream = BUILDER(1000);
        const char *sent[6];
        for (size_t i = 0; i < COUNT_OF(sent); i++) {
            sent[i] = answers[unit_random(&seed) % COUNT_OF(answers)];
            builder_printf(&stream, "%s%s", sent[i], delimiters[round % 4]);
        }
        size_t found = 0;
        for (size_t start = 0, end = 0; end < stream.size;) {
            end += 1 + unit_random(&seed) % 40;
            struct bytes input = bytes_from(bytes_slice(builder_bytes(&stream), 0, end), start);
            for (size_t size; (size = ak0620a_frame_tcp(input, end >= stream.size)) != 0;) {
                struct bytes frame = bytes_trim(bytes_slice(input, 0, size));
                if (frame.size && found++ < COUNT_OF(sent))
                    assert_bytes(frame, bytes_of(sent[found - 1]));
                input = bytes_from(input, size);
                start += size;
            }
        }
        assert_int_equal(found, COUNT_OF(sent));
    }
}

TEST(secrets_are_hidden)
{
    static const char *const cases[][2] = {
        {"passwd hunter2\r\n", "passwd *\r\n"},
        {"ADM-PASSWD \"2\"\r\n", "ADM-PASSWD *\r\n"},
        {"MACHINE-ID 1\r\n", "MACHINE-ID *\r\n"},
        {"USRNAME 1PASSWD 1\r\n", "USRNAME 1PASSWD *\r\n"},
        {"PAS\xFEWD 1234\r\n", "PAS\xFEWD *\r\n"},
        {"ERR 001 BadValue ( hunter2 )\r\n", "ERR 001 BadValue *\r\n"},
        {"@AK0620A@ A 1 eventack f432e6741682ac123abcABCd4cac2bf0", "@AK0620A@ A 1 eventack *"},
        {"MACHINE-NAME MyCpuName\r\n", "MACHINE-NAME MyCpuName\r\n"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct builder frame = BUILDER(100);
        builder_add(&frame, bytes_of(cases[i][0]));
        frame.size = ak0620a_redact(frame.data, frame.size);
        assert_bytes(builder_bytes(&frame), bytes_of(cases[i][1]));
    }
}

static bool accepts(enum ak0620a_dialect dialect, const char *line)
{
    struct bytes value = bytes_of(line);
    const struct ak0620a_setting *setting = ak0620a_find_setting(dialect, bytes_split(&value, ' '));
    return setting && ak0620a_setting_accepts(setting, value);
}

TEST(settings_take_what_the_device_does)
{
    static const char *const good[] = {"rs-mode 8N1",
                                       "rs-speed 9600",
                                       "do-act-mode 1-",
                                       "do-moment-tm 3.5",
                                       "ai-range 001122334499",
                                       "io-name NULLCLEAR",
                                       "wdog-do-tm -1 -1",
                                       "wdog-do-config 1 1200 01",
                                       "boot-do-config 1 60 12",
                                       "log-config 1 1 0",
                                       "ipfilter2 192.168.*.100",
                                       "netmask 255.255.255.0",
                                       "event-ai-trig 0-1111111111",
                                       "event-host www.domain.xx",
                                       "DI_FILTER 10"};
    static const char *const bad[] = {"di-filter 31",        "di-filter +1",
                                      "di-filter 1 ",        "di-filter 1 2",
                                      "di-filter",           "di-filter 1\r\nreset",
                                      "do-moment-tm 10.5",   "ai-range 801122334499",
                                      "io-name NULL",        "passwd 123456789",
                                      "ip 192.168.0",        "ip 192.168.0.010",
                                      "ip 1.2.3.4.",         "ip 1.2.3.*",
                                      "netmask 255.0.255.0", "event-packets 4",
                                      "version 2",           "dins",
                                      "keep-alive-tm 60"};
    for (size_t i = 0; i < COUNT_OF(good); i++)
        assert_true(accepts(AK0620A_RS232, good[i]));
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_false(accepts(AK0620A_RS232, bad[i]));
    assert_true(accepts(AK0620A_LAN, "aio-event-trigger 100 20 100000000000 01"));
    assert_false(accepts(AK0620A_LAN, "wdog-do-tm -1 -1"));
}

TEST(read_back_ignores_what_was_left_alone)
{
    const struct ak0620a_setting *mode = ak0620a_find_setting(AK0620A_RS232, BYTES("do-act-mode"));
    const struct ak0620a_setting *dog = ak0620a_find_setting(AK0620A_LAN, BYTES("wdog-do-tm"));
    assert_true(ak0620a_setting_holds(mode, BYTES("1-"), BYTES("12")));
    assert_false(ak0620a_setting_holds(mode, BYTES("1-"), BYTES("02")));
    assert_true(ak0620a_setting_holds(dog, BYTES("1 -1"), BYTES("1 3600 123 01")));
    assert_false(ak0620a_setting_holds(dog, BYTES("1 360"), BYTES("1 3600 123 01")));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(requests_carry_an_id_or_a_checksum),
        cmocka_unit_test(answers_give_their_fields),
        cmocka_unit_test(only_the_right_answer_counts),
        cmocka_unit_test(errors_and_warnings_are_told_apart),
        cmocka_unit_test(mix_on_the_lan),
        cmocka_unit_test(mix_on_rs232),
        cmocka_unit_test(mix_out_of_range_is_rejected),
        cmocka_unit_test(hello_in_both_dialects),
        cmocka_unit_test(numbers_and_messages),
        cmocka_unit_test(tcp_answers_end_without_a_delimiter),
        cmocka_unit_test(any_split_gives_the_same_answers),
        cmocka_unit_test(secrets_are_hidden),
        cmocka_unit_test(settings_take_what_the_device_does),
        cmocka_unit_test(read_back_ignores_what_was_left_alone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
