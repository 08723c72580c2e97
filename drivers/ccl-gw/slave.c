/* The gateway holds the 48 words, and the CCL-GW reads and writes them. */
#include "ccl_gw.h"

#include "clock.h"

#include <math.h>
#include <string.h>

/* Until it is known whether the line echoes, a test that repeats this soon is taken for an echo. */
#define ECHO_WINDOW_MS 500

static struct ccl_gw_slave *slave_of(struct device *dev)
{
    return &((struct ccl_gw_state *)dev_state(dev))->slave;
}

static bool is_test(struct bytes frame)
{
    return bytes_starts_with(bytes_from(frame, 3), "TS");
}

static struct bytes sent_bytes(const struct ccl_gw_sent *sent)
{
    return (struct bytes){sent->frame, sent->size};
}

/* Answering the echo of an answer would never end. The answer to a test equals its command, so
 * only the other answers tell whether the line echoes. */
static bool take_echo(struct ccl_gw_slave *slave, struct bytes frame, bool damaged)
{
    bool follows_answer = slave->just_answered;
    slave->just_answered = false;
    for (size_t i = 0; i < COUNT_OF(slave->sent); i++) {
        struct ccl_gw_sent *sent = &slave->sent[i];
        if (!bytes_equal(frame, sent_bytes(sent)))
            continue;
        sent->size = 0;
        if (!is_test(frame))
            slave->echo = CCL_GW_ECHO_YES;
        if (slave->echo == CCL_GW_ECHO_UNKNOWN)
            return clock_monotonic_ms() - sent->at_ms < ECHO_WINDOW_MS;
        return slave->echo == CCL_GW_ECHO_YES;
    }
    if (!follows_answer)
        return false;
    struct ccl_gw_sent *newest = &slave->sent[slave->newest];
    if (damaged && slave->echo == CCL_GW_ECHO_YES) {
        newest->size = 0;
        return true;
    }
    /* Two commands in a row can overtake one echo, so a known echo is given up in two steps. */
    if (!damaged && !is_test(sent_bytes(newest)))
        slave->echo = slave->echo == CCL_GW_ECHO_YES ? CCL_GW_ECHO_UNKNOWN : CCL_GW_ECHO_NO;
    return false;
}

static void reply(struct device *dev, struct bytes frame)
{
    struct ccl_gw_slave *slave = slave_of(dev);
    slave->newest = (slave->newest + 1) % COUNT_OF(slave->sent);
    struct ccl_gw_sent *sent = &slave->sent[slave->newest];
    memcpy(sent->frame, frame.data, frame.size);
    sent->size = frame.size;
    sent->at_ms = clock_monotonic_ms();
    slave->just_answered = true;
    dev_reply(dev, frame);
}

/* Zeros in place of a value that nobody has given yet could move a machine. */
static enum ccl_gw_code serve_read(struct device *dev, struct ccl_gw_command *read)
{
    struct ccl_gw_slave *slave = slave_of(dev);
    struct image asked = {0};
    for (unsigned i = 0; i < read->count; i++) {
        image_put(&asked, image_words(read->first + i, 1), 0);
        read->words[i] = slave->held.words[read->first + i];
    }
    for (struct image_point point = {0}; image_next(dev, &ccl_gw_layout, &point);) {
        struct point_id id = point.id;
        if (!image_knows_any(&asked, point.place) || image_knows_all(&slave->held, point.place) ||
            dev_permit(dev, id.kind, id.index, NULL) != STATUS_OK)
            continue;
        if (!image_knows_all(&slave->warned, point.place))
            dev_warn(dev, "reads get end code 15 while %s has not been set and has no `initial`",
                     dev_point_name(dev, id.kind, id.index));
        image_put(&slave->warned, point.place, 0);
        return CCL_GW_BAD_AREA;
    }
    return CCL_GW_DONE;
}

/* Leaves out a value of which only the first half has been written. */
static void report_held(struct device *dev)
{
    const struct ccl_gw_slave *slave = slave_of(dev);
    struct image whole = slave->held;
    if (slave->split.word && slave->split.verb == CCL_GW_WRITE)
        whole.known[slave->split.word] = 0;
    image_report(dev, &ccl_gw_layout, &whole);
}

static void serve_write(struct device *dev, const struct ccl_gw_command *write)
{
    for (unsigned i = 0; i < write->count; i++)
        image_put(&slave_of(dev)->held, image_words(write->first + i, 1), write->words[i]);
    report_held(dev);
}

static struct ccl_gw_split find_split(struct device *dev, const struct ccl_gw_command *command)
{
    const struct image *held = &slave_of(dev)->held;
    unsigned next = command->first + command->count;
    if (command->count < CCL_GW_FRAME_WORDS || !image_knows_all(held, image_words(next, 1)))
        return (struct ccl_gw_split){0};
    for (struct image_point point = {0}; image_next(dev, &ccl_gw_layout, &point);) {
        if (point.place.width == 32 && point.place.first / 16 == next - 1)
            return (struct ccl_gw_split){next, command->verb, held->words[next],
                                         clock_monotonic_ms()};
    }
    return (struct ccl_gw_split){0};
}

/* Over 29 words take two frames. Neither side may get halves of two different values. */
static enum ccl_gw_code serve(struct device *dev, struct ccl_gw_command *command)
{
    struct ccl_gw_slave *slave = slave_of(dev);
    struct ccl_gw_split split = slave->split;
    bool continues = split.word && command->verb == split.verb && command->first == split.word;
    slave->split.word = 0;
    if (split.word && !continues)
        report_held(dev);
    slave->split = find_split(dev, command);
    if (command->verb == CCL_GW_WRITE)
        serve_write(dev, command);
    if (command->verb != CCL_GW_READ)
        return CCL_GW_DONE;
    enum ccl_gw_code code = serve_read(dev, command);
    if (code != CCL_GW_DONE)
        slave->split.word = 0;
    else if (continues && clock_monotonic_ms() - split.at_ms < dev_timeout_ms(dev))
        command->words[0] = split.bits;
    return code;
}

void ccl_gw_slave_receive(struct device *dev, struct bytes frame)
{
    unsigned unit;
    if (!ccl_gw_unit(frame, &unit) || unit != ccl_gw_address(dev))
        return;
    struct ccl_gw_command command;
    enum ccl_gw_code code = ccl_gw_decode_command(frame, &command);
    if (take_echo(slave_of(dev), frame, code == CCL_GW_BAD_FCS || code == CCL_GW_BAD_FORMAT))
        return;
    if (code != CCL_GW_DONE) {
        dev_reject(dev, ccl_gw_code_meaning(code));
    } else {
        dev_accept(dev);
        code = serve(dev, &command);
    }
    if (dev_probing(dev))
        return;
    struct builder answer = BUILDER(CCL_GW_FRAME_SIZE);
    if (code == CCL_GW_DONE)
        ccl_gw_encode_answer(&command, &answer);
    else
        ccl_gw_encode_refusal(frame, code, &answer);
    reply(dev, builder_bytes(&answer));
}

static enum status stage_initial(struct device *dev, const struct image_point *point,
                                 struct image *initials)
{
    struct write write = {point->id};
    struct image change;
    TRY(dev_to_raw(dev, point->id, ccl_gw_initial(dev, point->id), &write.raw));
    TRY(image_stage(dev, &ccl_gw_layout, &write, 1, &change));
    TRY(image_permit(dev, &ccl_gw_layout, initials, &change));
    image_apply(initials, &change);
    return STATUS_OK;
}

enum status ccl_gw_slave_start(struct device *dev)
{
    struct ccl_gw_slave *slave = slave_of(dev);
    struct image held = slave->held;
    for (struct image_point point = {0}; image_next(dev, &ccl_gw_layout, &point);) {
        if (isnan(ccl_gw_initial(dev, point.id)) || image_knows_any(&slave->held, point.place))
            continue;
        if (stage_initial(dev, &point, &held) != STATUS_OK)
            dev_warn(dev, "`initial` of %s is ignored: a `set` of that value would be refused",
                     dev_point_name(dev, point.id.kind, point.id.index));
    }
    slave->held = held;
    /* The adapter may be another one now. */
    if (slave->echo == CCL_GW_ECHO_NO)
        slave->echo = CCL_GW_ECHO_UNKNOWN;
    data_number(dev_info(dev), "address", ccl_gw_address(dev));
    data_text(dev_info(dev), "role", "slave");
    report_held(dev);
    return STATUS_OK;
}

enum status ccl_gw_slave_write(struct device *dev, const struct write *writes, size_t count)
{
    struct image *held = &slave_of(dev)->held;
    struct image change;
    TRY(image_stage(dev, &ccl_gw_layout, writes, count, &change));
    TRY(image_permit(dev, &ccl_gw_layout, held, &change));
    TRY(dev_commit(dev));
    image_apply(held, &change);
    report_held(dev);
    return STATUS_OK;
}
