#include "ccl_gw.h"

#include <float.h>
#include <math.h>
#include <string.h>

#define OFFERS_MASTER 1U

enum kind {
    KIND_WORD,
    KIND_BIT,
};

/* A bit has only `initial`. */
struct point_options {
    int type;
    int word_order;
    double initial;
};

struct test_arguments {
    const char *text;
};

static const char *const type_names[] = {"u16", "i16", "u32", "i32", "f32", "bcd16", "bcd32", NULL};

static const struct type {
    unsigned width;
    enum image_encoding encoding;
    double min;
    double max;
} types[] = {
    {16, IMAGE_UNSIGNED, 0, UINT16_MAX},  {16, IMAGE_SIGNED, INT16_MIN, INT16_MAX},
    {32, IMAGE_UNSIGNED, 0, UINT32_MAX},  {32, IMAGE_SIGNED, INT32_MIN, INT32_MAX},
    {32, IMAGE_FLOAT, -FLT_MAX, FLT_MAX}, {16, IMAGE_BCD, 0, 9999},
    {32, IMAGE_BCD, 0, 99999999},
};

static const struct option device_options[] = {
    {"address", OPTION_INTEGER, offsetof(struct ccl_gw_options, address),
     "The unit number: the polled unit's, or as a slave the gateway's own.", .required = true,
     .min = 1, .max = 63},
    {"role", OPTION_CHOICE, offsetof(struct ccl_gw_options, role),
     "The gateway's role: a master polls, and a slave holds the words and answers.", "master",
     .choices = (const char *const[]){"master", "slave", NULL}},
    {"silence", OPTION_DURATION, offsetof(struct ccl_gw_options, silence_ms),
     "A slave goes offline when the CCL-GW has not addressed it for so long.", .min = 100,
     .max = 86400000},
    {0},
};

static const struct option word_options[] = {
    {"type", OPTION_CHOICE, offsetof(struct point_options, type),
     "How the word is read; 32-bit types take the next word too.", "u16", .choices = type_names},
    {"word_order", OPTION_CHOICE, offsetof(struct point_options, word_order),
     "Which half of a 32-bit value comes first.", "low_first",
     .choices = (const char *const[]){"low_first", "high_first", NULL}},
    {"initial", OPTION_SETTING, offsetof(struct point_options, initial),
     "What a slave's writable point holds until it is set, in published units."},
    {0},
};

static const struct option bit_options[] = {
    {"initial", OPTION_SETTING, offsetof(struct point_options, initial),
     "What a slave's writable bit holds until it is set."},
    {0},
};

static const struct point_kind points[] = {
    [KIND_WORD] = {.prefix = "dm",
                   .count = CCL_GW_WORDS,
                   .shape = {VALUE_NUMBER, POINT_DEFAULT | POINT_WRITABLE, 0, UINT16_MAX, 1},
                   .help = "A word of data memory.",
                   .options = word_options,
                   .options_size = sizeof(struct point_options)},
    [KIND_BIT] = {.prefix = "dm",
                  .count = CCL_GW_WORDS * 16,
                  .group = 16,
                  .separator = "_",
                  .shape = {VALUE_BOOL, POINT_WRITABLE},
                  .help = "One bit of a word; bit 0 is the lowest.",
                  .options = bit_options,
                  .options_size = sizeof(struct point_options)},
    {0},
};

static struct image_place place_point(const struct device *dev, struct point_id id)
{
    if (id.kind == KIND_BIT)
        return (struct image_place){id.index, 1, IMAGE_FLAG};
    const struct point_options *word = dev_point_options(dev, id.kind, id.index);
    const struct type *type = &types[word->type];
    return (struct image_place){16U * id.index, type->width, type->encoding, word->word_order == 1};
}

const struct image_layout ccl_gw_layout = {points, place_point};

double ccl_gw_initial(const struct device *dev, struct point_id id)
{
    const struct point_options *options = dev_point_options(dev, id.kind, id.index);
    return options->initial;
}

unsigned ccl_gw_address(const struct device *dev)
{
    return (unsigned)dev_setup(dev)->address;
}

static void configure(struct setup *setup)
{
    const struct ccl_gw_options *options = setup->options;
    bool slave = options->role == CCL_GW_SLAVE;
    setup->address = (int)options->address;
    setup->passive = slave;
    setup->offers = slave ? 0 : OFFERS_MASTER;
    setup->limits = "a slave only answers";
    if (options->silence_ms == OPTION_UNSET)
        return;
    if (slave)
        setup->silence_ms = options->silence_ms;
    else
        setup_error(setup, "silence", "`silence` is only for `role: slave`");
}

static const char *shape_point(struct setup *setup, struct point_id id, void *options,
                               struct point_shape *shape)
{
    const struct point_options *point = options;
    if (setup->passive)
        shape->flags |= POINT_SPORADIC;
    else if (!isnan(point->initial))
        return "`initial` is only for `role: slave`";
    if (id.kind == KIND_BIT)
        return NULL;
    const struct type *type = &types[point->type];
    if (type->width == 32 && id.index == CCL_GW_WORDS - 1)
        return "a 32-bit type takes two words, and dm47 is the last";
    shape->min = type->min;
    shape->max = type->max;
    if (type->encoding == IMAGE_FLOAT) {
        shape->flags |= POINT_SINGLE;
        shape->step = 0;
    }
    return NULL;
}

static size_t split_frame(const struct setup *setup, struct bytes input, bool quiet)
{
    (void)setup;
    (void)quiet;
    return ccl_gw_frame(input);
}

static void receive(struct device *dev, struct bytes frame, bool listened)
{
    (void)listened;
    unsigned unit;
    if (!ccl_gw_unit(frame, &unit))
        dev_reject(dev, "not a Host Link frame");
    else if (dev_setup(dev)->passive)
        ccl_gw_slave_receive(dev, frame);
    else if (unit == ccl_gw_address(dev))
        dev_reject(dev, "an answer that came too late, or unasked");
}

static enum status start(struct device *dev)
{
    return dev_setup(dev)->passive ? ccl_gw_slave_start(dev) : ccl_gw_master_start(dev);
}

static enum status write_points(struct device *dev, const struct write *writes, size_t count)
{
    if (dev_setup(dev)->passive)
        return ccl_gw_slave_write(dev, writes, count);
    return ccl_gw_master_write(dev, writes, count);
}

static enum status run_test(struct device *dev, const void *arguments)
{
    const char *text = ((const struct test_arguments *)arguments)->text;
    if (strchr(text, '\r'))
        return dev_fail(dev, STATUS_BAD_VALUE, "text may hold any character but CR");
    struct ccl_gw_command test = {.verb = CCL_GW_TEST, .text = bytes_of(text)};
    unsigned code;
    TRY(ccl_gw_exchange(dev, &test, &code));
    if (code != CCL_GW_DONE)
        return ccl_gw_refused(dev, "the test", code);
    data_text(dev_result(dev), "text", text);
    return STATUS_OK;
}

static const struct option test_arguments[] = {
    {"text", OPTION_TEXT, offsetof(struct test_arguments, text),
     "What the unit is to send back; anything but CR.", "field2mqtt", .max = CCL_GW_TEXT_SIZE},
    {0},
};

static const struct action actions[] = {
    {"test", "Has the unit send a text back (TS).", .needs = OFFERS_MASTER,
     .arguments = test_arguments, .arguments_size = sizeof(struct test_arguments), .run = run_test},
    {0},
};

const struct driver ccl_gw_driver = {
    .name = "ccl-gw",
    .manufacturer = "Generic", /* the manual names no maker */
    .model = "CCL-GW",
    .advice = "the unit number, the baud rate and format, that exactly one end is the "
              "master, and on RS-485 the polarity and termination",
    .links = LINK_SERIAL | LINK_TCP,
    .default_baud = 9600,
    .default_format = "8N1",
    /* A slave must see an overlong frame to refuse it; a master waits for two frames' time. */
    .max_frame = 2 * (size_t)CCL_GW_FRAME_SIZE,
    .options = device_options,
    .options_size = sizeof(struct ccl_gw_options),
    .points = points,
    .actions = actions,
    .state_size = sizeof(struct ccl_gw_state),
    .configure = configure,
    .shape = shape_point,
    .frame = split_frame,
    .receive = receive,
    .start = start,
    .poll = ccl_gw_master_poll,
    .write = write_points,
    .resync = ccl_gw_resync,
};
