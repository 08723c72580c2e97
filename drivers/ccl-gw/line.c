/* The master's exchanges. An answer does not say which words it holds, but a unit answers in
 * order: once a fresh test has come back, nothing older can follow. An adapter's echo of a test
 * looks just like that, so reads and writes, whose echoes are plain, tell whether there is one. */
#include "ccl_gw.h"

#include "clock.h"

#include <inttypes.h>

struct exchange {
    struct ccl_gw_line *line;
    struct ccl_gw_command *command;
    struct bytes sent;
    unsigned code;
    unsigned frames;
    bool echoed;
    bool fooled; /* the test before it was answered by an echo, and proved nothing */
};

static const char *check_answer(void *context, struct bytes frame)
{
    struct exchange *exchange = context;
    bool plain = exchange->command->verb != CCL_GW_TEST;
    exchange->frames++;
    if (!exchange->echoed && bytes_equal(frame, exchange->sent) &&
        (plain || exchange->line->echo == CCL_GW_ECHO_YES)) {
        exchange->echoed = true;
        return DEV_SKIP;
    }
    return ccl_gw_decode_answer(frame, exchange->command, &exchange->code);
}

static void learn_echo(struct exchange *exchange, bool answered)
{
    struct ccl_gw_line *line = exchange->line;
    if (exchange->frames == 0)
        return;
    if (exchange->command->verb == CCL_GW_TEST) {
        line->lone_proof = answered && !exchange->echoed;
        line->echo_in_doubt = !answered && exchange->echoed;
        return;
    }
    exchange->fooled = exchange->echoed && line->lone_proof;
    line->lone_proof = false;
    if (exchange->echoed)
        line->echo = CCL_GW_ECHO_YES;
    else if (answered && exchange->frames == 1)
        line->echo = CCL_GW_ECHO_NO;
}

static enum status ask(struct device *dev, struct ccl_gw_command *command,
                       struct exchange *exchange)
{
    struct ccl_gw_state *state = dev_state(dev);
    struct builder frame = BUILDER(CCL_GW_FRAME_SIZE);
    *exchange = (struct exchange){&state->line, command};
    command->unit = ccl_gw_address(dev);
    if (!ccl_gw_encode_command(command, &frame))
        return dev_fail(dev, STATUS_BAD_VALUE, "the command does not fit a frame");
    exchange->sent = builder_bytes(&frame);
    struct request request = {exchange->sent, .changes = command->verb == CCL_GW_WRITE,
                              .check = check_answer, .context = exchange};
    enum status status = dev_ask(dev, &request, NULL);
    exchange->sent = (struct bytes){0};
    learn_echo(exchange, status == STATUS_OK);
    return status;
}

enum status ccl_gw_exchange(struct device *dev, struct ccl_gw_command *command, unsigned *code)
{
    struct exchange exchange;
    for (unsigned tries = command->verb == CCL_GW_READ ? 2 : 1; tries > 0; tries--) {
        TRY(ask(dev, command, &exchange));
        if (!exchange.fooled && ccl_gw_code_cause(exchange.code) != CCL_GW_BY_NOISE)
            break;
        /* Noise can cut a command in two, and each half may get an answer. */
        dev_desync(dev);
    }
    if (exchange.fooled)
        return dev_fail(dev, STATUS_TIMEOUT, "the answer may be that of an earlier request");
    *code = exchange.code;
    return STATUS_OK;
}

enum status ccl_gw_resync(struct device *dev)
{
    const struct ccl_gw_line *line = &((struct ccl_gw_state *)dev_state(dev))->line;
    struct exchange exchange;
    if (line->echo == CCL_GW_ECHO_UNKNOWN || line->echo_in_doubt) {
        struct ccl_gw_command discarded = {.verb = CCL_GW_READ, .count = 1};
        TRY(ask(dev, &discarded, &exchange));
    }
    struct builder token = BUILDER(16);
    builder_printf(&token, "%08" PRIX32, (uint32_t)clock_monotonic_us());
    struct ccl_gw_command test = {.verb = CCL_GW_TEST, .text = builder_bytes(&token)};
    TRY(ask(dev, &test, &exchange));
    if (exchange.code == CCL_GW_DONE)
        return STATUS_OK;
    /* A refusal may be an older test's, so only silence is left as a proof. */
    return dev_pause(dev, dev_timeout_ms(dev));
}

enum status ccl_gw_refused(struct device *dev, const char *what, unsigned code)
{
    return dev_fail(dev, STATUS_REFUSED, "the unit refused %s with end code %02X: %s", what, code,
                    ccl_gw_code_meaning(code));
}
