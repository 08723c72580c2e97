/* The command reference's examples of settings, the log and confirmations. Those of MIX, checksums
 * and SIGNAL are in the other two files. */
#include "ak0620a/protocol.h"
#include "ak0620a/settings.h"
#include "unit.h"

#define ID "0000123A "

/* Gives the fields of `frame`, which must answer `text`. */
static struct bytes exchange(enum ak0620a_dialect dialect, const char *text, bool changes,
                             const char *frame)
{
    struct ak0620a_command command = {dialect, 0x123A, text, changes};
    struct ak0620a_answer answer;
    assert_null(ak0620a_decode_answer(&command, bytes_of(frame), &answer));
    assert_int_equal(answer.outcome, AK0620A_ANSWERED);
    if (dialect == AK0620A_LAN)
        assert_int_equal(ak0620a_frame_tcp(bytes_of(frame), true), strlen(frame));
    return answer.fields;
}

/* A value that the reference sets, and a line that it shows in answer to a read. */
static const struct {
    const char *name;
    const char *value;
    const char *answer;
} stored[] = {
    {"di-filter", "10", "DI-FILTER 10"},
    {"di-onhold-tm", "3", "DI-ONHOLD-TM 3"},
    {"di-cnt-mode", "1", "DI-CNT-MODE 1"},
    {"di-cnt-max", "9999", "DI-CNT-MAX 9999"},
    {"do-act-mode", "10", "DO-ACT-MODE 01"},
    {"do-memory", "0", "DO-MEMORY 0"},
    {"do-moment-tm", "3.5", "DO-MOMENT-TM 60"},
    {"ai-filter", "0", "AI-FILTER 0"},
    {"ai-range", "001122334499", "AI-RANGE 012345679222"},
    {"ai-linkcnv", "1200", "AI-LINKCNV-GET 1200"},
    {"ao-memory", "0", "AO-MEMORY 0"},
    {"io-name", "ALARM123", "IO-NAME-GET 2 NULL"},
    {"wdog-do-tm", "1 3600", "WDOG-DO-TM-SET 1 1200 1100"},
    {"wdog-do-config", "1 1200 01", "WDOG-DO-CONFIG 1 1200 01"},
    {"boot-do-config", "1 60 12", "BOOT-DO-CONFIG 1 60 01"},
    {"log-start", "1", "LOG-START 1"},
    {"log-config", "1 1 0", "LOG-CONFIG 1 1 0"},
    {"log-config2", "60", "LOG-CONFIG2 60"},
    {"machine-name", "MyCpuName", "MACHINE-NAME MyCpuName"},
    {"machine-id", "1", "MACHINE-ID 1"},
    {"usrname", "1", "USRNAME 1"},
    {"passwd", "1", "PASSWD 1"},
    {"usrlogin-free", "1", "USRLOGIN-FREE 1"},
    {"usrwebctl-perm", "1", "USRWEBCTL-PERM 1"},
    {"adm-usrname", "2", "ADM-USRNAME 2"},
    {"adm-passwd", "2", "ADM-PASSWD 2"},
    {"ip", "192.168.0.200", "IP 192.168.0.200"},
    {"netmask", "255.255.255.0", "NETMASK 255.255.255.0"},
    {"gateway", "192.168.0.1", "GATEWAY 192.168.0.1"},
    {"dns1", "0.0.0.0", "DNS1 0.0.0.0"},
    {"dns2", "192.168.0.1", "DNS2 192.168.0.1"},
    {"dns3", "192.168.0.222", "DNS3 192.168.0.222"},
    {"dns-chk-tm", "360", "DNS-CHK-TM 360"},
    {"ipfilter1", "*.*.*.*", "IPFILTER1 *.*.*.*"},
    {"ipfilter1", "192.168.0.10", "IPFILTER1 *.*.*.*"},
    {"ipfilter1", "192.168.0.*", "IPFILTER1 *.*.*.*"},
    {"ipfilter1", "192.168.*.*", "IPFILTER1 *.*.*.*"},
    {"ipfilter2", "192.168.*.100", "IPFILTER2 192.168.0.*"},
    {"ipfilter3", "192.*.*.*", "IPFILTER3 192.168.1.100"},
    {"evtfilter-ip", "1", "EVTFILTER-IP 1"},
    {"evtfilter-cmd", "0", "EVTFILTER-CMD 0"},
    {"http-port", "80", "HTTP-PORT 80"},
    {"ctl-port", "20000", "CTL-PORT 20000"},
    {"ctl-tcp-enable", "0", "CTL-TCP-ENABLE 0"},
    {"frame-format", "0", "FRAME-FORMAT 0"},
    {"frame-aichanels", "4", "FRAME-AICHANELS 12"},
    {"frame-data-delim", "0", "FRAME-DATA-DELIM 0"},
    {"frame-scramble", "0", "FRAME-SCRAMBLE 0"},
    {"event-mode", "0", "EVENT-MODE 0"},
    {"event-di-trig", "3-", "EVENT-DI-TRIG 31"},
    {"event-do-trig", "03", "EVENT-DO-TRIG 01"},
    {"event-do-trig", "-3", "EVENT-DO-TRIG 01"},
    {"event-ai-trig", "0-1111111111", "EVENT-AI-TRIG 011111111111"},
    {"event-ao-trig", "01", "EVENT-AO-TRIG 01"},
    {"event-ao-trig", "-0", "EVENT-AO-TRIG 01"},
    {"event-aitrig-val", "200", "EVENT-AITRIG-VAL 200"},
    {"event-detec-tm", "20", "EVENT-DETEC-TM 20"},
    {"event-packets", "5", "EVENT-PACKETS 5"},
    {"event-packets-tm", "2", "EVENT-PACKETS-TM 1"},
    {"event-alive-tm", "900", "EVENT-ALIVE-TM 900"},
    {"event-addr-type", "0", "EVENT-ADDR-TYPE 0"},
    {"event-ip", "192.168.0.100", "EVENT-IP 192.168.0.100"},
    {"event-host", "www.domain.xx", "EVENT-HOST www.domain.xx"},
    {"event-dyn-dns", "0", "EVENT-DYN-DNS 0"},
    {"event-port", "20001", "EVENT-PORT 20001"},
};

TEST(stored_settings)
{
    for (size_t i = 0; i < COUNT_OF(stored); i++) {
        const struct ak0620a_setting *setting =
            ak0620a_find_setting(AK0620A_RS232, bytes_of(stored[i].name));
        assert_non_null(setting);
        assert_true(ak0620a_setting_accepts(setting, bytes_of(stored[i].value)));
        assert_bytes(exchange(AK0620A_RS232, setting->get, false, stored[i].answer),
                     bytes_of(strchr(stored[i].answer, ' ') + 1));
    }
}

TEST(lan_settings)
{
    static const char *const cases[][3] = {
        {"dio-event-trigger", "12 32", ID "DIO-EVENT-TRIGGER-GET 12 32"},
        {"aio-event-trigger", "100 20 100000000000 01",
         ID "AIO-EVENT-TRIGGER-GET 100 20 100000000000 01"},
        {"keep-alive-tm", "60", ID "KEEP-ALIVE-TM-GET 60"},
        {"wdog-do-tm", "1 3600", ID "WDOG-DO-TM-GET 1 3600 123 01"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const struct ak0620a_setting *setting =
            ak0620a_find_setting(AK0620A_LAN, bytes_of(cases[i][0]));
        assert_true(ak0620a_setting_accepts(setting, bytes_of(cases[i][1])));
        assert_true(ak0620a_setting_holds(setting, bytes_of(cases[i][1]),
                                          exchange(AK0620A_LAN, setting->get, false, cases[i][2])));
    }
    assert_bytes(exchange(AK0620A_LAN, "ifconfig-get", false,
                          ID "IFCONFIG-GET 192.168.0.200 255.255.255.0 192.168.0.1"),
                 BYTES("192.168.0.200 255.255.255.0 192.168.0.1"));
}

TEST(changes_are_confirmed)
{
    static const char *const rs232[][2] = {
        {"rs-mode 8N1", "RS-MODE SET\r\n"},
        {"rs-speed 9600", "RS-SPEED SET\r\n"},
        {"dcset 1 9999", "DCSET SET\r\n"},
        {"aout 2 128", "AOUT SET\r\n"},
        {"docnf 1 20 30 10", "DOCNF SET\r\n"},
        {"ai-linkcnv-set 2 1200", "AI-LINKCNV-SET SET\r\n"},
        {"io-name-set 1 ALARM123", "IO-NAME-SET SET\r\n"},
        {"wdog-do-tm-set 1 3600", "WDOG-DO-TM-SET SET\r\n"},
        {"log-time-set 1 123 1000000000 946652400", "LOG-TIME-SET SET\r\n"},
        {"log-data-set 96 2 1234", "LOG-DATA-SET SET\r\n"},
    };
    static const char *const lan[][2] = {
        {"dout -0", ID "DOUT"},
        {"adcal", ID "ADCAL"},
        {"aout 12 4000", ID "AOUT"},
        {"dio-event-trigger-set 12 32", ID "DIO-EVENT-TRIGGER-SET"},
        {"aio-event-trigger-set 100 20 100000000000 01", ID "AIO-EVENT-TRIGGER-SET"},
        {"di-cnt-set 2 9999", ID "DI-CNT-SET"},
        {"di-cnt-all0-reset", ID "DI-CNT-ALL0-RESET"},
        {"keep-alive-tm-set 60", ID "KEEP-ALIVE-TM-SET"},
        {"msg1-set 123-abc-ABC", ID "MSG1-SET"},
        {"msg2-set NULLCLEAR", ID "MSG2-SET"},
        {"wdog-do-tm-set 1 3600", ID "WDOG-DO-TM-SET"},
        {"log-time-set 1 123 1000000000 946652400 10", ID "LOG-TIME-SET"},
        {"log-data-set 2 0 946652400", ID "LOG-DATA-SET"},
        {"ifconfig-set 192.168.0.200 255.255.255.0 192.168.0.1", ID "IFCONFIG-SET"},
    };
    for (size_t i = 0; i < COUNT_OF(rs232); i++)
        assert_int_equal(exchange(AK0620A_RS232, rs232[i][0], true, rs232[i][1]).size, 0);
    for (size_t i = 0; i < COUNT_OF(lan); i++)
        assert_int_equal(exchange(AK0620A_LAN, lan[i][0], true, lan[i][1]).size, 0);
}

TEST(answers_of_numbers)
{
    static const struct {
        enum ak0620a_dialect dialect;
        const char *request;
        const char *answer;
        size_t count;
        int64_t numbers[AK0620A_LOG_FIELDS];
    } cases[] = {
        {AK0620A_RS232, "docnf 1", "DOCNF 20 30  10 3\r\n", 4, {20, 30, 10, 3}},
        {AK0620A_RS232, "log-time-get", "LOG-TIME-GET 1 123 1000000000 946652400\r\n", 4,
         .numbers = {1, 123, 1000000000, 946652400}},
        {AK0620A_RS232, "log-data-get 1",
         "LOG-DATA-GET 946652400 99 0 88 0 0 0 0 0 0 0 0 0 0 0\r\n", 15,
         .numbers = {946652400, 99, 0, 88}},
        {AK0620A_LAN, "ain", ID "AIN 1 0 0 0 0 0 0 0 0 0 0 60000 2 4000", 14,
         .numbers = {1, [11] = 60000, 2, 4000}},
        {AK0620A_LAN, "log-time-get", ID "LOG-TIME-GET 1 123 1000000000 946652400 0", 5,
         .numbers = {1, 123, 1000000000, 946652400, 0}},
        {AK0620A_LAN, "log-data-get 1", ID "LOG-DATA-GET 946652400 99 22 1 0 0 0 0 0 0 0 0 0 0 2",
         15, .numbers = {946652400, 99, 22, 1, [14] = 2}},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        int64_t numbers[AK0620A_LOG_FIELDS] = {0};
        struct bytes fields = exchange(cases[i].dialect, cases[i].request, false, cases[i].answer);
        assert_null(ak0620a_decode_numbers(fields, 0, numbers, cases[i].count));
        assert_memory_equal(numbers, cases[i].numbers, sizeof numbers);
    }
}

TEST(messages)
{
    struct bytes message;
    assert_null(ak0620a_decode_message(
        exchange(AK0620A_LAN, "msg1-get", false, ID "MSG1-GET 123-abc-ABC"), &message));
    assert_bytes(message, BYTES("123-abc-ABC"));
    assert_null(ak0620a_decode_message(exchange(AK0620A_LAN, "msg2-get", false, ID "MSG2-GET NULL"),
                                       &message));
    assert_int_equal(message.size, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(stored_settings),
        cmocka_unit_test(lan_settings),
        cmocka_unit_test(changes_are_confirmed),
        cmocka_unit_test(answers_of_numbers),
        cmocka_unit_test(messages),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
