/* A session's thread: the only place that calls Paho.
 *
 * Paho 1.3 keeps one receiving thread, one socket table and one lock for the whole process. Its
 * callbacks run on that thread, some under that lock, so they only note what happened. */
#include "mqtt_session.h"

#include "clock.h"
#include "log.h"

#include <MQTTClient.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum {
    BATCH = 64,
    CORK_FROM = 3, /* messages; for fewer, joining them takes more calls than it saves */
    SUBSCRIBE_TIMEOUT_MS = 5000,
    MAX_TOPIC_SIZE = 65535,
    PUBLISH_OVERHEAD = 16,
    /* Paho frees a message that its callback is still using, if the client is closed under it. */
    CALLBACK_GRACE_MS = 100,
};

/* The last client to go tears Paho's globals down, unguarded against another's coming. And a
 * subscription that outlives the receiving thread reads the sockets itself, which must not meet the
 * thread that a connect starts. The lock also leaves just one socket to claim after a connect. */
static pthread_mutex_t paho_lifetime = PTHREAD_MUTEX_INITIALIZER;

static bool is_v5(const struct mqtt_session *session)
{
    return session->target.config.version == MQTT_5;
}

static bool has_ended(struct mqtt_session *session)
{
    pthread_mutex_lock(&session->lock);
    bool ended = session->phase == SESSION_ENDED;
    pthread_mutex_unlock(&session->lock);
    return ended;
}

const char *mqtt_session_explain(int reason_code)
{
    static const char *const before_v5[] = {
        [1] = "Unsupported protocol version",
        [2] = "Client identifier not valid",
        [3] = "Server unavailable",
        [4] = "Bad user name or password",
        [5] = "Not authorized",
    };
    if (reason_code > 0 && reason_code < (int)COUNT_OF(before_v5))
        return before_v5[reason_code];
    const char *text = MQTTReasonCode_toString(reason_code);
    return text ? text : "an unknown reason";
}

/* --- Callbacks --- */

static void on_lost(void *session, __attribute__((unused)) char *cause)
{
    mqtt_session_end(session, "the connection was closed, or its keepalive went unanswered");
}

static void on_dismissed(void *session, __attribute__((unused)) MQTTProperties *properties,
                         enum MQTTReasonCodes code)
{
    char reason[DIAL_REASON_SIZE];
    snprintf(reason, sizeof reason, "the broker ended it: %s", mqtt_session_explain(code));
    mqtt_session_end(session, reason);
}

static void on_acknowledged(void *session, MQTTClient_deliveryToken packet_id)
{
    mqtt_session_answered(session, packet_id, 1);
}

static void on_acknowledged_v5(void *session, int packet_id, __attribute__((unused)) int type,
                               __attribute__((unused)) MQTTProperties *properties,
                               enum MQTTReasonCodes code)
{
    mqtt_session_answered(session, packet_id, code >= MQTTREASONCODE_UNSPECIFIED_ERROR ? code : 1);
}

struct paho_arrival {
    const char *topic;
    MQTTClient_message *message;
};

static struct bytes property_bytes(MQTTProperties *properties, enum MQTTPropertyCodes code)
{
    const MQTTProperty *property = MQTTProperties_getProperty(properties, code);
    if (!property)
        return (struct bytes){0};
    return (struct bytes){(const uint8_t *)property->value.data.data,
                          (size_t)property->value.data.len};
}

/* Paho's own call gives an int, and a negative one for a property that is absent. */
static int64_t property_number(MQTTProperties *properties, enum MQTTPropertyCodes code)
{
    if (!MQTTProperties_hasProperty(properties, code))
        return -1;
    return (uint32_t)MQTTProperties_getNumericValue(properties, code);
}

static void view_arrival(const void *source, struct mqtt_message *message,
                         struct bytes *response_topic)
{
    const struct paho_arrival *arrival = source;
    MQTTClient_message *raw = arrival->message;
    message->topic = arrival->topic;
    message->payload = (struct bytes){raw->payload, (size_t)raw->payloadlen};
    message->qos = raw->qos;
    message->retain = raw->retained;
    message->correlation = property_bytes(&raw->properties, MQTTPROPERTY_CODE_CORRELATION_DATA);
    *response_topic = property_bytes(&raw->properties, MQTTPROPERTY_CODE_RESPONSE_TOPIC);
    int64_t left_s = property_number(&raw->properties, MQTTPROPERTY_CODE_MESSAGE_EXPIRY_INTERVAL);
    if (left_s >= 0)
        message->lifetime_ms = left_s ? left_s * 1000 : 1;
}

/* Paho gives a size only for a topic that holds a NUL, which MQTT forbids: cut short, it would name
 * another point. A message that is not taken stays Paho's. */
static int on_message(void *session, char *topic, int odd_topic_size, MQTTClient_message *message)
{
    struct paho_arrival arrival = {odd_topic_size ? "" : topic, message};
    if (!mqtt_session_arrived(session, view_arrival, &arrival))
        return 0;
    MQTTClient_freeMessage(&message);
    MQTTClient_free(topic);
    return 1;
}

/* --- Connecting --- */

static void prepare_paho(void)
{
    static bool prepared; /* under paho_lifetime */
    /* OpenSSL readies itself at its first use. Paho would do that now, for a megabyte. */
    MQTTClient_init_options options = MQTTClient_init_options_initializer;
    if (!prepared)
        MQTTClient_global_init(&options);
    prepared = true;
    /* Paho otherwise notes each of its own calls in memory, which takes a third of its time. */
    MQTTClient_setTraceLevel(MQTTCLIENT_TRACE_ERROR);
}

/* TLS needs the name, to verify it. Paho's own look-up then holds its lock, but follows one that
 * has just succeeded. */
static bool create_client(struct mqtt_session *session, const struct addrinfo *address)
{
    const struct broker_url *url = session->url;
    char host[sizeof url->endpoint.host];
    if (url->tls || getnameinfo(address->ai_addr, address->ai_addrlen, host, sizeof host, NULL, 0,
                                NI_NUMERICHOST) != 0)
        memcpy(host, url->endpoint.host, sizeof host);
    char uri[sizeof host + 16];
    snprintf(uri, sizeof uri, strchr(host, ':') ? "%s://[%s]:%u" : "%s://%s:%u",
             url->tls ? "ssl" : "tcp", host, url->endpoint.port);

    prepare_paho();
    MQTTClient_createOptions options = MQTTClient_createOptions_initializer;
    options.MQTTVersion = is_v5(session) ? MQTTVERSION_5 : MQTTVERSION_3_1_1;
    if (MQTTClient_createWithOptions(&session->paho, uri, session->target.config.client_id,
                                     MQTTCLIENT_PERSISTENCE_NONE, NULL, &options) != 0)
        return false;
    MQTTClient_setCallbacks(session->paho, session, on_lost, on_message,
                            is_v5(session) ? NULL : on_acknowledged);
    MQTTClient_setPublished(session->paho, session, on_acknowledged_v5);
    MQTTClient_setDisconnected(session->paho, session, on_dismissed);
    MQTTClient_setCommandTimeout(session->paho, SUBSCRIBE_TIMEOUT_MS);
    return true;
}

static void obey_limits(struct mqtt_session *session, MQTTProperties *properties)
{
    int64_t window = property_number(properties, MQTTPROPERTY_CODE_RECEIVE_MAXIMUM);
    int64_t size = property_number(properties, MQTTPROPERTY_CODE_MAXIMUM_PACKET_SIZE);
    session->max_packet_size = size > 0 ? (uint32_t)size : 0;
    pthread_mutex_lock(&session->lock);
    if (window > 0 && (size_t)window < session->window)
        session->window = (size_t)window;
    pthread_mutex_unlock(&session->lock);
}

/* The broker's keepalive replaces the client's. Paho takes one only at a connect. */
static bool shorten_keepalive(struct mqtt_session *session, MQTTProperties *properties)
{
    int64_t keepalive_s = property_number(properties, MQTTPROPERTY_CODE_SERVER_KEEP_ALIVE);
    if (session->keepalive_imposed || keepalive_s <= 0 || keepalive_s >= session->keepalive_s)
        return false;
    session->keepalive_s = (int)keepalive_s;
    session->keepalive_imposed = true;
    return true;
}

/* 0, the broker's refusal, or one of Paho's negative codes. */
static int send_connect(struct mqtt_session *session)
{
    const struct mqtt_config *config = &session->target.config;
    const struct mqtt_message *testament = &session->target.will;
    MQTTClient_willOptions will = MQTTClient_willOptions_initializer;
    will.topicName = testament->topic;
    will.payload.data = testament->payload.data;
    will.payload.len = (int)testament->payload.size;
    will.qos = testament->qos;
    will.retained = testament->retain;

    MQTTClient_SSLOptions tls = MQTTClient_SSLOptions_initializer;
    tls.trustStore = config->ca_file;
    tls.keyStore = config->cert_file;
    tls.privateKey = config->key_file;
    tls.privateKeyPassword = ""; /* or OpenSSL would ask for one on the terminal */
    tls.enabledCipherSuites = DIAL_CIPHERS;
    tls.enableServerCertAuth = tls.verify = 1;

    MQTTClient_connectOptions options = MQTTClient_connectOptions_initializer;
    options.MQTTVersion = is_v5(session) ? MQTTVERSION_5 : MQTTVERSION_3_1_1;
    options.cleansession = !is_v5(session);
    options.cleanstart = is_v5(session);
    options.keepAliveInterval = session->keepalive_s;
    options.connectTimeout = DIAL_TIMEOUT_S;
    options.maxInflightMessages = MQTT_WINDOW;
    options.will = will.topicName ? &will : NULL;
    options.ssl = session->url->tls ? &tls : NULL;
    options.username = config->username;
    options.binarypwd.data = config->password;
    options.binarypwd.len = config->password ? (int)strlen(config->password) : 0;
    if (!is_v5(session))
        return MQTTClient_connect(session->paho, &options);

    MQTTProperties none = MQTTProperties_initializer;
    MQTTResponse response = MQTTClient_connect5(session->paho, &options, &none, &none);
    bool again = response.reasonCode == 0 && response.properties &&
                 shorten_keepalive(session, response.properties);
    if (response.properties)
        obey_limits(session, response.properties);
    MQTTResponse_free(response);
    if (!again)
        return response.reasonCode;
    MQTTClient_disconnect(session->paho, 0);
    return send_connect(session);
}

static int connect_to(struct mqtt_session *session, const struct addrinfo *address)
{
    pthread_mutex_lock(&paho_lifetime);
    int result = MQTTCLIENT_FAILURE;
    if (!has_ended(session) && create_client(session, address))
        result = send_connect(session);
    if (result == 0) {
        int socket = dial_claim_socket(address, session->url->tls);
        pthread_mutex_lock(&session->lock);
        session->socket = socket;
        session->logged_in = session->will_spent = true;
        pthread_mutex_unlock(&session->lock);
    } else if (session->paho) {
        MQTTClient_destroy(&session->paho);
    }
    pthread_mutex_unlock(&paho_lifetime);
    return result;
}

static void spend_will(struct mqtt_session *session)
{
    pthread_mutex_lock(&session->lock);
    session->will_spent = true;
    pthread_mutex_unlock(&session->lock);
}

/* Tries each address of the name, until one reaches a broker. */
static bool connect_any(struct mqtt_session *session, const struct addrinfo *addresses,
                        char reason[DIAL_REASON_SIZE])
{
    for (const struct addrinfo *address = addresses; address; address = address->ai_next) {
        int result = connect_to(session, address);
        if (result < 0 && has_ended(session))
            return false;
        if (result < 0 && dial_find_fault(&session->target.config, session->url, address, reason)) {
            /* Under TLS Paho picks the address itself: the first of IPv4. */
            if (session->url->tls && address->ai_family == AF_INET)
                return false;
            continue;
        }
        spend_will(session);
        if (result > 0)
            snprintf(reason, DIAL_REASON_SIZE, "the broker refused the login: %s",
                     mqtt_session_explain(result));
        else if (result < MQTTCLIENT_FAILURE)
            snprintf(reason, DIAL_REASON_SIZE, "%s", MQTTClient_strerror(result));
        else
            snprintf(reason, DIAL_REASON_SIZE,
                     "the port is open, but no MQTT answer came; check mqtt:// against mqtts://, "
                     "and mqtt.version");
        return result == 0;
    }
    return false;
}

/* Paho counts them like this. Asked for the id of a message that took several writes, it reads it
 * from memory that the acknowledgement has freed. */
static int count_packet_id(struct mqtt_session *session)
{
    session->last_packet_id = session->last_packet_id % UINT16_MAX + 1;
    return session->last_packet_id;
}

/* A refusal leaves the connection up: data still flows out. */
static void subscribe(struct mqtt_session *session, const char *filter)
{
    count_packet_id(session);
    int qos = session->target.filter_qos;
    int result;
    pthread_mutex_lock(&paho_lifetime);
    if (is_v5(session)) {
        MQTTSubscribe_options options = MQTTSubscribe_options_initializer;
        options.retainAsPublished = 1;
        MQTTResponse response = MQTTClient_subscribe5(session->paho, filter, qos, &options, NULL);
        result = response.reasonCode;
        MQTTResponse_free(response);
    } else {
        result = MQTTClient_subscribe(session->paho, filter, qos);
    }
    pthread_mutex_unlock(&paho_lifetime);
    if (result >= MQTTREASONCODE_UNSPECIFIED_ERROR)
        log_error("%s: %s refused the subscription to %s (%s): check its access rules",
                  session->target.name, session->url->text, filter, mqtt_session_explain(result));
    if (result < 0)
        mqtt_session_end(session, "a subscription went unanswered");
}

/* --- Sending --- */

static uint8_t find_refusal(const struct mqtt_session *session, const struct mqtt_message *message)
{
    size_t topic_size = strlen(message->topic);
    if (topic_size == 0 || topic_size > MAX_TOPIC_SIZE || strpbrk(message->topic, "+#"))
        return MQTTREASONCODE_TOPIC_NAME_INVALID;
    size_t size = topic_size + message->payload.size + message->correlation.size + PUBLISH_OVERHEAD;
    if (session->max_packet_size && size > session->max_packet_size)
        return MQTTREASONCODE_PACKET_TOO_LARGE;
    return 0;
}

/* False if the connection is gone. A message that would make the broker hang up is not sent. */
static bool publish(struct mqtt_session *session, struct session_slot *slot)
{
    const struct mqtt_message *message = &slot->message;
    slot->packet_id = 0;
    slot->refusal = find_refusal(session, message);
    if (slot->refusal)
        return true;
    MQTTProperty correlation = {.identifier = MQTTPROPERTY_CODE_CORRELATION_DATA};
    MQTTProperties properties = MQTTProperties_initializer;
    if (message->correlation.data) {
        correlation.value.data.data = (char *)message->correlation.data;
        correlation.value.data.len = (int)message->correlation.size;
        MQTTProperties_add(&properties, &correlation);
    }
    /* This call serves both versions. */
    int result =
        MQTTClient_publish5(session->paho, message->topic, (int)message->payload.size,
                            message->payload.data, message->qos, message->retain, &properties, NULL)
            .reasonCode;
    MQTTProperties_free(&properties);
    if (result == MQTTCLIENT_BAD_UTF8_STRING)
        slot->refusal = MQTTREASONCODE_TOPIC_NAME_INVALID;
    else if (message->qos)
        slot->packet_id = count_packet_id(session);
    return result == MQTTCLIENT_SUCCESS || slot->refusal;
}

static void set_cork(int socket, int on)
{
    setsockopt(socket, IPPROTO_TCP, TCP_CORK, &on, sizeof on);
}

/* Paho takes 100 ms to resume a partial write, so the wait for a full socket is done here. */
static bool send_batch(struct mqtt_session *session, uint64_t first, uint64_t end)
{
    struct pollfd socket = {.fd = session->socket, .events = POLLOUT};
    while (socket.fd >= 0 && poll(&socket, 1, CALLBACK_GRACE_MS) <= 0) {
        if (has_ended(session))
            return false;
    }
    if (socket.revents & (POLLERR | POLLHUP))
        return false;
    bool corked = socket.fd >= 0 && end - first >= CORK_FROM;
    if (corked)
        set_cork(socket.fd, 1);
    uint64_t next = first;
    while (next < end && publish(session, &session->slots[next % MQTT_WINDOW]))
        next++;
    if (corked)
        set_cork(socket.fd, 0);
    mqtt_session_written(session, next);
    return next == end;
}

/* Returns true when it is time for the farewell, and false when the session has ended. */
static bool serve(struct mqtt_session *session)
{
    pthread_mutex_lock(&session->lock);
    while (session->phase != SESSION_ENDED) {
        uint64_t first = session->written;
        uint64_t end = session->handed < first + BATCH ? session->handed : first + BATCH;
        const char *filter = session->subscribed < session->filter_count
                                 ? session->filters[session->subscribed++]
                                 : NULL;
        if (!filter && first == end && session->was_ready) {
            if (session->leaving && session->settled == end)
                break;
            pthread_cond_wait(&session->work, &session->lock);
            continue;
        }
        pthread_mutex_unlock(&session->lock);
        if (filter)
            subscribe(session, filter);
        else if (first == end)
            mqtt_session_ready(session);
        else if (!send_batch(session, first, end))
            mqtt_session_end(session, "the connection was closed");
        pthread_mutex_lock(&session->lock);
    }
    bool leaving = session->phase != SESSION_ENDED;
    pthread_mutex_unlock(&session->lock);
    return leaving;
}

/* --- Ending. No message is taken any more, so the fields read here are at rest. --- */

static void say_farewell(struct mqtt_session *session)
{
    if (session->last_arrival_ms > clock_monotonic_ms() - CALLBACK_GRACE_MS)
        uv_sleep(CALLBACK_GRACE_MS);
    if (session->farewell == MQTT_DISCONNECT)
        MQTTClient_disconnect(session->paho, 0);
    else if (is_v5(session))
        MQTTClient_disconnect5(session->paho, 0, MQTTREASONCODE_DISCONNECT_WITH_WILL_MESSAGE, NULL);
    mqtt_session_end(session, "");
}

/* With the socket shut first, Paho cannot send the DISCONNECT that would discard the will. */
static void destroy_client(struct mqtt_session *session)
{
    if (session->socket >= 0)
        shutdown(session->socket, SHUT_RDWR);
    uv_sleep(CALLBACK_GRACE_MS);
    pthread_mutex_lock(&paho_lifetime);
    MQTTClient_disconnect(session->paho, 0);
    MQTTClient_destroy(&session->paho);
    pthread_mutex_unlock(&paho_lifetime);
}

void *mqtt_session_run(void *argument)
{
    struct mqtt_session *session = argument;
    pthread_setname_np(pthread_self(), "mqtt");
    char reason[DIAL_REASON_SIZE] = "";
    struct addrinfo *addresses = dial_resolve(session->url, reason);
    bool connected = addresses && connect_any(session, addresses, reason);
    if (addresses)
        freeaddrinfo(addresses);
    if (connected) {
        if (serve(session))
            say_farewell(session);
        destroy_client(session);
    } else {
        mqtt_session_end(session, reason);
    }
    mqtt_session_unreference(session);
    return NULL;
}
