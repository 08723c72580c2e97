/* The SUS SiO-X controller. Its Ether flags last only as long as the connection. */
#include "siox.h"

#include <string.h>

/* The controller can be set to hang up after 1 s without a request. Both the wait for a lost
 * answer and the default keep-alive are shorter than that. */
#define TIMEOUT_MS 800
#define KEEPALIVE "400ms"
#define QUIET_MS 200

struct options {
    int64_t keepalive_ms;
    int number_base;
};

static const char *const base_names[] = {"decimal", "hex", "10", "16", NULL};
static const unsigned bases[] = {10, 16, 10, 16};

static const struct option options[] = {
    {"keepalive", OPTION_DURATION, offsetof(struct options, keepalive_ms),
     "The longest pause between requests; keep it under half of the controller's timeout.",
     KEEPALIVE, .min = 50, .max = 3600 * 1000},
    {"number_base", OPTION_CHOICE, offsetof(struct options, number_base),
     "How the controller reads the digits of ether_int and ether_real, which need this.",
     .choices = base_names},
    {0},
};

static const struct event_kind events[] = {
    [SIOX_EVENT_SCAN] = {"scan", "A barcode was scanned: text, time. It needs the point barcode."},
    {0},
};

unsigned siox_number_base(const struct setup *setup)
{
    const struct options *chosen = setup->options;
    return chosen->number_base < 0 ? 0 : bases[chosen->number_base];
}

static void configure(struct setup *setup)
{
    const struct options *chosen = setup->options;
    setup->timeout_ms = TIMEOUT_MS;
    setup->quiet_ms = QUIET_MS;
    setup->keepalive_ms = chosen->keepalive_ms;
}

static const char *shape(struct setup *setup, struct point_id id, void *point_options,
                         struct point_shape *point_shape)
{
    (void)point_options;
    (void)point_shape;
    if ((id.kind == SIOX_ETHER_INT || id.kind == SIOX_ETHER_REAL) && !siox_number_base(setup))
        return "it needs the option number_base (decimal or hex), since a wrong guess would write "
               "a wrong number; docs/drivers/siox.md says how to find it";
    return NULL;
}

static size_t frame(const struct setup *setup, struct bytes input, bool quiet)
{
    (void)setup;
    return siox_frame_size(input, quiet);
}

static void describe_version(struct device *dev, struct bytes data)
{
    struct siox_state *state = dev_state(dev);
    struct siox_version version = siox_version(data);
    state->firmware_hundredths = version.hundredths;
    if (version.model.size)
        data_bytes(dev_info(dev), "model", version.model);
    if (version.firmware.size)
        data_bytes(dev_info(dev), "firmware", version.firmware);
}

static void describe_mac(struct device *dev, struct bytes data)
{
    struct siox_state *state = dev_state(dev);
    uint64_t mac = siox_hex(data, 0, data.size);
    if (mac != state->mac)
        state->scan.known = false; /* another controller's old barcode is no scan */
    state->mac = mac;
    struct builder text = BUILDER(17);
    siox_mac(data, &text);
    data_text(dev_info(dev), "mac", builder_text(&text));
}

void siox_describe_name(struct device *dev, struct bytes data)
{
    struct builder text = BUILDER(SIOX_NAME_CAPACITY);
    if (!siox_name(data, &text))
        data_bytes(dev_info(dev), "name", builder_bytes(&text));
}

static void describe_id(struct device *dev, struct bytes data)
{
    data_number(dev_info(dev), "id_switch", (double)siox_hex(data, 0, data.size));
}

static enum status start(struct device *dev)
{
    static const struct {
        enum siox_command command;
        void (*describe)(struct device *dev, struct bytes data);
    } identity[] = {
        {SIOX_R19, describe_version},
        {SIOX_R16, describe_mac},
        {SIOX_R17, siox_describe_name},
        {SIOX_R53, describe_id},
    };
    struct siox_state *state = dev_state(dev);
    state->firmware_hundredths = 0;
    if (state->log == SIOX_LOG_ENDED)
        state->log = SIOX_LOG_UNKNOWN;
    memset(state->silences, 0, sizeof state->silences);
    for (size_t i = 0; i < COUNT_OF(identity); i++) {
        struct siox_reading reading;
        TRY(siox_try_read(dev, identity[i].command, 0, &reading));
        if (!reading.missing)
            identity[i].describe(dev, reading.data);
    }
    return STATUS_OK;
}

const struct driver siox_driver = {
    .name = "siox",
    .manufacturer = "SUS",
    .model = "SiO-X",
    .advice = "the address and port in SiO-X Programmer (DHCP is on as shipped), and that no "
              "other client holds the controller's one connection",
    .links = LINK_TCP,
    .default_port = 40001,
    .max_frame = SIOX_MAX_FRAME,
    .options = options,
    .options_size = sizeof(struct options),
    .points = siox_points,
    .events = events,
    .actions = siox_actions,
    .state_size = sizeof(struct siox_state),
    .configure = configure,
    .shape = shape,
    .frame = frame,
    .start = start,
    .poll = siox_poll,
    .write = siox_write,
    .resync = siox_resync,
    .keepalive = siox_keepalive,
};
