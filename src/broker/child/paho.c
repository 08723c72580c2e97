#include "paho.h"

#include "dial.h"
#include "handover.h"
#include "news.h"
#include "stream.h"
#include "tls_check.h"
#include "wire.h"

#include <MQTTClient.h>
#include <fcntl.h>
#include <string.h>
#include <sys/socket.h>

enum {
    CONNECT_TIMEOUT_S = 10,
    /* The gateway decides how long to wait for an answer. More than this overflows in Paho. */
    ANSWER_TIMEOUT_MS = 2000000,
    /* Paho holds a packet whole. One that is too long by this much is not worth a result. */
    EXCESS_SIZE = 1 << 20,
};

static struct {
    MQTTClient client;
    bool v5;
    int socket;
    size_t max_received;
    /* The last message, which only Paho's thread touches. */
    MQTTClient_message *message;
    char *topic;
} paho;

/* --- Callbacks --- */

static void on_lost(__attribute__((unused)) void *context, __attribute__((unused)) char *cause)
{
    news_end(ENDING_CONNECTION, 0, "the connection was closed");
}

/* Only its log tells this from a connection that was closed. */
static void on_log_line(__attribute__((unused)) enum MQTTCLIENT_TRACE_LEVELS level, char *line)
{
    if (strstr(line, "Bad MQTT packet"))
        news_end(ENDING_CONNECTION, 0, "the broker sent a malformed packet");
}

static void on_dismissed(__attribute__((unused)) void *context,
                         __attribute__((unused)) MQTTProperties *properties,
                         enum MQTTReasonCodes code)
{
    struct builder why = BUILDER(RECORD_REASON_SIZE);
    builder_printf(&why, "the broker ended it: %s", message_explain(code));
    news_end(ENDING_CONNECTION, code, builder_text(&why));
}

static void on_acknowledged(__attribute__((unused)) void *context,
                            MQTTClient_deliveryToken packet_id)
{
    news_acknowledged(packet_id, REASON_SUCCESS);
}

static void on_acknowledged_v5(__attribute__((unused)) void *context, int packet_id,
                               __attribute__((unused)) int type,
                               __attribute__((unused)) MQTTProperties *properties,
                               enum MQTTReasonCodes code)
{
    news_acknowledged(packet_id, code);
}

static struct bytes property_bytes(MQTTProperties *properties, enum MQTTPropertyCodes code)
{
    const MQTTProperty *property = MQTTProperties_getProperty(properties, code);
    if (!property)
        return (struct bytes){0};
    return (struct bytes){(const uint8_t *)property->value.data.data,
                          (size_t)property->value.data.len};
}

/* Paho's own call gives an int, and a negative one for a property that is absent. */
static int64_t property_number(MQTTProperties *properties, enum MQTTPropertyCodes code,
                               int64_t otherwise)
{
    if (!properties || !MQTTProperties_hasProperty(properties, code))
        return otherwise;
    return (uint32_t)MQTTProperties_getNumericValue(properties, code);
}

static void add_message(struct buffer *record, const char *topic, MQTTClient_message *raw)
{
    struct bytes response = property_bytes(&raw->properties, MQTTPROPERTY_CODE_RESPONSE_TOPIC);
    char *response_topic = response.data ? alloc_bytes(response) : NULL;
    int64_t left_s =
        property_number(&raw->properties, MQTTPROPERTY_CODE_MESSAGE_EXPIRY_INTERVAL, -1);
    struct message message = {
        .topic = topic,
        .payload = bytes_slice((struct bytes){raw->payload, (size_t)raw->payloadlen}, 0,
                               paho.max_received),
        .qos = raw->qos > 0,
        .retain = raw->retained,
        .response_topic = response_topic,
        .correlation = property_bytes(&raw->properties, MQTTPROPERTY_CODE_CORRELATION_DATA),
        .lifetime_ms = left_s > 0 ? left_s * 1000 : left_s == 0,
    };
    record_add_message(record, &message);
    free(response_topic);
}

/* A write that fails on another thread has Paho free its queue, this message included. So the copy
 * counts only if the connection has outlasted it, and the message is freed only once Paho has let
 * go of it. Paho gives a size only for a topic that holds a NUL, which MQTT forbids. */
static int on_message(__attribute__((unused)) void *context, char *topic, int odd_topic_size,
                      MQTTClient_message *message)
{
    struct buffer copy = {0};
    add_message(&copy, odd_topic_size ? "" : topic, message);
    bool sound = MQTTClient_isConnected(paho.client);
    if (sound) {
        buffer_add(news_begin(RECORD_MESSAGE), buffer_bytes(&copy));
        news_send();
        if (paho.message)
            MQTTClient_freeMessage(&paho.message);
        MQTTClient_free(paho.topic);
        paho.message = message;
        paho.topic = topic;
    }
    buffer_free(&copy);
    return sound;
}

/* --- Connecting --- */

static bool create_client(const struct target *target)
{
    const struct broker_url *url = &target->url;
    struct builder uri = BUILDER(sizeof url->endpoint.host + 20);
    builder_printf(&uri, "%s://", url->tls ? "ssl" : "tcp");
    dial_add_authority(&url->endpoint, &uri);

    /* OpenSSL readies itself at its first use. Paho would do that now, for a megabyte. */
    MQTTClient_init_options init = MQTTClient_init_options_initializer;
    MQTTClient_global_init(&init);
    /* Paho otherwise notes each of its own calls in memory, which takes a third of its time. */
    MQTTClient_setTraceLevel(MQTTCLIENT_TRACE_ERROR);
    MQTTClient_createOptions options = MQTTClient_createOptions_initializer;
    options.MQTTVersion = paho.v5 ? MQTTVERSION_5 : MQTTVERSION_3_1_1;
    if (MQTTClient_createWithOptions(&paho.client, builder_text(&uri), target->config.client_id,
                                     MQTTCLIENT_PERSISTENCE_NONE, NULL,
                                     &options) != MQTTCLIENT_SUCCESS)
        return false;
    MQTTClient_setCallbacks(paho.client, NULL, on_lost, on_message,
                            paho.v5 ? NULL : on_acknowledged);
    MQTTClient_setPublished(paho.client, NULL, on_acknowledged_v5);
    MQTTClient_setDisconnected(paho.client, NULL, on_dismissed);
    MQTTClient_setCommandTimeout(paho.client, ANSWER_TIMEOUT_MS);
    return true;
}

static MQTTResponse log_in(const struct target *target, int keepalive_s)
{
    const struct mqtt_config *config = &target->config;
    MQTTClient_willOptions will = MQTTClient_willOptions_initializer;
    will.topicName = target->will.topic;
    will.payload.data = target->will.payload.data;
    will.payload.len = (int)target->will.payload.size;
    will.qos = target->will.qos;
    will.retained = target->will.retain;

    struct builder protocols = BUILDER(256);
    tls_check_add_protocol(config, &protocols);
    MQTTClient_SSLOptions tls = MQTTClient_SSLOptions_initializer;
    tls.trustStore = config->ca_file;
    tls.keyStore = config->cert_file;
    tls.privateKey = config->key_file;
    /* Without one, OpenSSL would ask on the terminal. */
    tls.privateKeyPassword = config->key_password ? config->key_password : "";
    tls.enabledCipherSuites = TLS_CIPHERS;
    tls.enableServerCertAuth = tls.verify = 1;
    tls.protos = protocols.data;
    tls.protos_len = (unsigned)protocols.size;

    MQTTClient_connectOptions options = MQTTClient_connectOptions_initializer;
    options.MQTTVersion = paho.v5 ? MQTTVERSION_5 : MQTTVERSION_3_1_1;
    options.cleansession = !paho.v5;
    options.cleanstart = paho.v5;
    options.keepAliveInterval = keepalive_s;
    options.connectTimeout = CONNECT_TIMEOUT_S;
    options.maxInflightMessages = MESSAGE_MAX_UNSETTLED;
    options.will = will.topicName ? &will : NULL;
    options.ssl = target->url.tls ? &tls : NULL;
    options.username = config->username;
    options.binarypwd.data = config->password;
    options.binarypwd.len = config->password ? (int)strlen(config->password) : 0;
    if (!paho.v5)
        return (MQTTResponse){.reasonCode = MQTTClient_connect(paho.client, &options)};
    MQTTProperty limit = {MQTTPROPERTY_CODE_MAXIMUM_PACKET_SIZE,
                          .value.integer4 = (unsigned)paho.max_received + EXCESS_SIZE};
    MQTTProperties properties = MQTTProperties_initializer;
    MQTTProperties none = MQTTProperties_initializer;
    MQTTProperties_add(&properties, &limit);
    MQTTResponse response = MQTTClient_connect5(paho.client, &options, &properties, &none);
    MQTTProperties_free(&properties);
    return response;
}

/* For limits that may be absent, and that are no limit at 0. */
static int64_t lower_limit(MQTTProperties *properties, enum MQTTPropertyCodes code, int64_t most)
{
    int64_t limit = property_number(properties, code, 0);
    return limit > 0 && limit < most ? limit : most;
}

static void tell_terms(MQTTProperties *connack, int keepalive_s)
{
    struct terms terms = {
        .receive_maximum = lower_limit(connack, MQTTPROPERTY_CODE_RECEIVE_MAXIMUM, UINT16_MAX),
        .max_packet_size = lower_limit(connack, MQTTPROPERTY_CODE_MAXIMUM_PACKET_SIZE, UINT32_MAX),
        .keepalive_ms =
            1000 * lower_limit(connack, MQTTPROPERTY_CODE_SERVER_KEEP_ALIVE, keepalive_s),
        .max_qos = property_number(connack, MQTTPROPERTY_CODE_MAXIMUM_QOS, 1) != 0,
        .retain = property_number(connack, MQTTPROPERTY_CODE_RETAIN_AVAILABLE, 1) != 0,
        .wildcards =
            property_number(connack, MQTTPROPERTY_CODE_WILDCARD_SUBSCRIPTION_AVAILABLE, 1) != 0,
    };
    record_add_terms(news_begin(RECORD_CONNECTED), &terms);
    news_send();
}

static void set_reset_on_close(bool on)
{
    setsockopt(paho.socket, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = on},
               sizeof(struct linger));
}

/* A write that stops half way is where Paho goes wrong: it sleeps 100 ms, takes any other packet
 * meanwhile for a broken connection, and then reads the packet id from memory that it may have
 * freed. So writes block until they are whole. Reads give up at the kernel's next tick. */
static void prepare_socket(void)
{
    fcntl(paho.socket, F_SETFL, 0);
    setsockopt(paho.socket, SOL_SOCKET, SO_SNDTIMEO, &(struct timeval){0}, sizeof(struct timeval));
    setsockopt(paho.socket, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){.tv_usec = 1},
               sizeof(struct timeval));
}

int paho_connect(const struct target *target, int socket)
{
    paho.v5 = target->config.version == MQTT_5;
    paho.max_received = target->max_received;
    if (!create_client(target))
        news_end(ENDING_UNREACHED, 0, "the MQTT library refuses the URL or the client id");
    /* What is unsent when the process is killed must not arrive after the next connection's news.
     */
    paho.socket = socket;
    set_reset_on_close(true);
    handover_offer(socket);
    wire_attach(&target->url);
    int keepalive_s = (int)((target->config.keepalive_ms + 999) / 1000);
    MQTTResponse response = log_in(target, keepalive_s);
    paho.socket = handover_taken();
    if (paho.socket < 0)
        news_end(ENDING_UNREACHED, 0, "the MQTT library did not take the connection");
    if (response.reasonCode == 0) {
        MQTTClient_setTraceCallback(on_log_line);
        prepare_socket();
        tell_terms(response.properties, keepalive_s);
    } else {
        wire_detach();
    }
    MQTTResponse_free(response);
    return response.reasonCode;
}

/* --- Requests. If the connection is gone, a callback is about to say why. --- */

void paho_publish(int64_t serial, const struct message *message, bool followed)
{
    MQTTProperty correlation = {.identifier = MQTTPROPERTY_CODE_CORRELATION_DATA};
    MQTTProperties properties = MQTTProperties_initializer;
    if (message->correlation.data) {
        correlation.value.data.data = (char *)message->correlation.data;
        correlation.value.data.len = (int)message->correlation.size;
        MQTTProperties_add(&properties, &correlation);
    }
    int packet_id = 0;
    stream_hold(followed);
    /* This call serves both versions. */
    int result = MQTTClient_publish5(paho.client, message->topic, (int)message->payload.size,
                                     message->payload.data, message->qos, message->retain,
                                     &properties, &packet_id)
                     .reasonCode;
    MQTTProperties_free(&properties);
    if (result != MQTTCLIENT_SUCCESS && MQTTClient_isConnected(paho.client))
        news_end(ENDING_CONNECTION, 0, "the MQTT library refused a message");
    if (packet_id)
        news_published(packet_id, serial);
}

int paho_subscribe(const char *filter, int qos)
{
    if (!paho.v5)
        return MQTTClient_subscribe(paho.client, filter, qos);
    MQTTSubscribe_options options = MQTTSubscribe_options_initializer;
    options.retainAsPublished = 1;
    MQTTResponse response = MQTTClient_subscribe5(paho.client, filter, qos, &options, NULL);
    MQTTResponse_free(response);
    return response.reasonCode;
}

int paho_unsubscribe(const char *filter)
{
    /* This call serves both versions. */
    MQTTResponse response = MQTTClient_unsubscribe5(paho.client, filter, NULL);
    MQTTResponse_free(response);
    return response.reasonCode;
}

void paho_leave(bool with_will)
{
    set_reset_on_close(false);
    if (!with_will) {
        wire_allow_disconnect();
        MQTTClient_disconnect(paho.client, 0);
    } else if (paho.v5) {
        MQTTClient_disconnect5(paho.client, 0, MQTTREASONCODE_DISCONNECT_WITH_WILL_MESSAGE, NULL);
    }
}
