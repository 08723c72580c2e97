#include "mqtt_dial.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum {
    MAX_DESCRIPTORS = 65536,
    PROBE_TIMEOUT_S = 3,
    ALERT_WAIT_US = 300000,
};

struct addrinfo *dial_resolve(const struct broker_url *url, char reason[DIAL_REASON_SIZE])
{
    char port[8];
    snprintf(port, sizeof port, "%u", url->endpoint.port);
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *addresses;
    int error = getaddrinfo(url->endpoint.host, port, &hints, &addresses);
    if (error == 0)
        return addresses;
    snprintf(reason, DIAL_REASON_SIZE, "cannot look the name up: %s", gai_strerror(error));
    return NULL;
}

static void set_no_delay(int fd)
{
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
}

static bool is_unclaimed(int fd, const struct addrinfo *address, bool any_host)
{
    /* The port lies at the same place in both families. */
    struct sockaddr_in6 peer = {0}, wanted = {0};
    socklen_t size = sizeof peer;
    memcpy(&wanted, address->ai_addr, address->ai_addrlen);
    if (getpeername(fd, (struct sockaddr *)&peer, &size) != 0 || peer.sin6_port != wanted.sin6_port)
        return false;
    if (!any_host && (size != address->ai_addrlen || memcmp(&peer, address->ai_addr, size) != 0))
        return false;
    int no_delay;
    size = sizeof no_delay;
    return getsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &no_delay, &size) == 0 && !no_delay;
}

int dial_claim_socket(const struct addrinfo *address, bool any_host)
{
    for (int fd = 0; fd < MAX_DESCRIPTORS; fd++) {
        if (!is_unclaimed(fd, address, any_host))
            continue;
        /* The number may be given to another socket at any moment; that of the copy may not. */
        int copy = fcntl(fd, F_DUPFD_CLOEXEC, 0);
        if (copy >= 0 && is_unclaimed(copy, address, any_host)) {
            set_no_delay(copy);
            return copy;
        }
        if (copy >= 0)
            close(copy);
    }
    return -1;
}

static bool fail_tls(const char *what, char reason[DIAL_REASON_SIZE])
{
    unsigned long error = ERR_peek_error();
    char text[80];
    const char *cause = ERR_SYSTEM_ERROR(error)
                            ? strerror_r(ERR_GET_REASON(error), text, sizeof text)
                            : ERR_reason_error_string(error);
    snprintf(reason, DIAL_REASON_SIZE, "%s: %s", what,
             cause ? cause : "the connection was closed or stayed silent; is this a TLS port?");
    return true;
}

static bool find_file_fault(SSL_CTX *context, const struct mqtt_config *config,
                            char reason[DIAL_REASON_SIZE])
{
    SSL_CTX_set_default_passwd_cb_userdata(context, "");
    if (config->ca_file ? !SSL_CTX_load_verify_locations(context, config->ca_file, NULL)
                        : !SSL_CTX_set_default_verify_paths(context))
        return fail_tls("cannot use mqtt.ca_file", reason);
    if (!config->cert_file)
        return false;
    if (!SSL_CTX_use_certificate_chain_file(context, config->cert_file))
        return fail_tls("cannot use mqtt.cert_file", reason);
    const char *key_file = config->key_file ? config->key_file : config->cert_file;
    if (!SSL_CTX_use_PrivateKey_file(context, key_file, SSL_FILETYPE_PEM))
        return fail_tls("cannot use mqtt.key_file", reason);
    return false;
}

static bool find_handshake_fault(SSL *tls, int fd, const char *host, char reason[DIAL_REASON_SIZE])
{
    SSL_set_fd(tls, fd);
    SSL_set_verify(tls, SSL_VERIFY_PEER, NULL);
    SSL_set_tlsext_host_name(tls, host);
    SSL_set1_host(tls, host);
    if (SSL_connect(tls) != 1) {
        long verdict = SSL_get_verify_result(tls);
        if (verdict == X509_V_OK)
            return fail_tls("the TLS handshake failed", reason);
        snprintf(reason, DIAL_REASON_SIZE, "the broker's certificate is not trusted: %s",
                 X509_verify_cert_error_string(verdict));
        return true;
    }
    /* Under TLS 1.3 the verdict on our own certificate follows the handshake. */
    struct timeval wait = {.tv_usec = ALERT_WAIT_US};
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &wait, sizeof wait);
    char byte;
    if (SSL_get_error(tls, SSL_read(tls, &byte, 1)) != SSL_ERROR_SSL)
        return false;
    return fail_tls("the broker ended TLS; check mqtt.cert_file", reason);
}

static bool find_tls_fault(const struct mqtt_config *config, const char *host, int fd,
                           char reason[DIAL_REASON_SIZE])
{
    ERR_clear_error();
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    if (!context)
        return fail_tls("cannot set TLS up", reason);
    SSL_CTX_set_cipher_list(context, DIAL_CIPHERS);
    bool found = find_file_fault(context, config, reason);
    SSL *tls = found ? NULL : SSL_new(context);
    if (tls)
        found = find_handshake_fault(tls, fd, host, reason);
    SSL_free(tls);
    SSL_CTX_free(context);
    return found;
}

bool dial_find_fault(const struct mqtt_config *config, const struct broker_url *url,
                     const struct addrinfo *address, char reason[DIAL_REASON_SIZE])
{
    int fd = socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd >= 0) {
        struct timeval timeout = {.tv_sec = PROBE_TIMEOUT_S};
        setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
        setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
        set_no_delay(fd); /* so that it is never claimed */
    }
    bool found = true;
    if (fd < 0 || connect(fd, address->ai_addr, address->ai_addrlen) != 0) {
        char text[80];
        snprintf(reason, DIAL_REASON_SIZE, "%s",
                 strerror_r(errno == EINPROGRESS ? ETIMEDOUT : errno, text, sizeof text));
    } else {
        found = url->tls && find_tls_fault(config, url->endpoint.host, fd, reason);
    }
    if (fd >= 0)
        close(fd);
    return found;
}
