#include "listener.h"

#include "alloc.h"
#include "log.h"
#include "lookup.h"

#include <string.h>

enum {
    RETRY_MS = 2000,
    LOOKUP_PERIOD_MS = 60000,
    MAX_ADDRESSES = 4,
    RECEIVE_BUFFER = 1 << 20,
};

struct port {
    struct list node;
    struct listeners *listeners;
    char *name;
    struct list senders;
    uv_timer_t timer; /* retries the bind, and renews the look-ups */
    uv_udp_t *udp;    /* NULL until it is bound */
    struct log_limit stranger_limit;
    char input[2048];
};

struct sender {
    struct list node;
    struct port *port;
    struct sender_spec spec;
    const struct sender_hooks *hooks;
    void *context;
    struct in6_addr addresses[MAX_ADDRESSES]; /* IPv4 ones in their mapped form */
    size_t address_count;
    struct lookup *lookup;
    uint64_t lookup_due_ms;
};

static struct in6_addr host_of(const struct sockaddr *address)
{
    if (address->sa_family == AF_INET6)
        return ((const struct sockaddr_in6 *)address)->sin6_addr;
    struct in6_addr mapped = {.s6_addr = {[10] = 0xFF, [11] = 0xFF}};
    memcpy(&mapped.s6_addr[12], &((const struct sockaddr_in *)address)->sin_addr, 4);
    return mapped;
}

static uint16_t port_of(const struct sockaddr *address)
{
    return ntohs(address->sa_family == AF_INET6 ? ((const struct sockaddr_in6 *)address)->sin6_port
                                                : ((const struct sockaddr_in *)address)->sin_port);
}

static bool has_address(const struct sender *sender, const struct in6_addr *host)
{
    for (size_t i = 0; i < sender->address_count; i++) {
        if (memcmp(sender->addresses[i].s6_addr, host->s6_addr, sizeof host->s6_addr) == 0)
            return true;
    }
    return false;
}

/* NULL if it is nobody's, or if it could be that of several. */
static struct sender *find_sender(struct port *port, const struct sockaddr *source)
{
    struct in6_addr host = host_of(source);
    struct sender *by_host = NULL;
    size_t matches = 0;
    list_for_each (node, &port->senders) {
        struct sender *sender = CONTAINER_OF(node, struct sender, node);
        if (!has_address(sender, &host))
            continue;
        if (sender->spec.endpoint.port == port_of(source))
            return sender;
        if (!sender->spec.port_required) {
            by_host = sender;
            matches++;
        }
    }
    return matches == 1 ? by_host : NULL;
}

static void lend_buffer(uv_handle_t *handle, size_t wanted, uv_buf_t *buffer)
{
    (void)wanted;
    struct port *port = handle->data;
    *buffer = uv_buf_init(port->input, sizeof port->input);
}

static void on_datagram(uv_udp_t *udp, ssize_t size, const uv_buf_t *buffer,
                        const struct sockaddr *source, unsigned flags)
{
    (void)flags; /* a cut datagram is still longer than any frame, and rejected as such */
    struct port *port = udp->data;
    if (size < 0 || !source)
        return;
    struct sender *sender = find_sender(port, source);
    if (!sender) {
        char name[INET6_ADDRSTRLEN] = "";
        uv_ip_name(source, name, sizeof name);
        port->listeners->strangers++;
        log_limited(&port->stranger_limit, LOG_LEVEL_WARNING,
                    "%s: dropped a datagram from %s port %u, which is no device's address",
                    port->name, name, port_of(source));
        return;
    }
    struct sockaddr_storage copy = {0};
    memcpy(&copy, source,
           source->sa_family == AF_INET6 ? sizeof(struct sockaddr_in6)
                                         : sizeof(struct sockaddr_in));
    sender->hooks->received(sender->context, (struct bytes){(uint8_t *)buffer->base, (size_t)size},
                            &copy);
}

static void free_handle(uv_handle_t *handle)
{
    free(handle);
}

static int bind_port(struct port *port)
{
    struct endpoint endpoint;
    struct sockaddr_storage address;
    if (endpoint_parse(port->name, &endpoint) || !endpoint_to_address(&endpoint, &address))
        return UV_EINVAL;
    uv_udp_t *udp = alloc_zeroed(sizeof *udp);
    uv_udp_init(port->listeners->loop, udp);
    udp->data = port;
    int error = uv_udp_bind(udp, (struct sockaddr *)&address, 0);
    if (!error)
        error = uv_udp_recv_start(udp, lend_buffer, on_datagram);
    if (error) {
        uv_close((uv_handle_t *)udp, free_handle);
        return error;
    }
    uv_recv_buffer_size((uv_handle_t *)udp, &(int){RECEIVE_BUFFER});
    port->udp = udp;
    return 0;
}

static void on_resolved(void *context, const struct addrinfo *addresses, const char *problem)
{
    struct sender *sender = context;
    sender->lookup = NULL;
    if (!addresses) {
        struct builder why = BUILDER(400);
        builder_printf(&why, "cannot look up %s: %s", sender->spec.endpoint.host, problem);
        sender->hooks->failed(sender->context, builder_text(&why));
        return;
    }
    sender->lookup_due_ms = uv_now(sender->port->listeners->loop) + LOOKUP_PERIOD_MS;
    sender->address_count = 0;
    for (; addresses && sender->address_count < MAX_ADDRESSES; addresses = addresses->ai_next)
        sender->addresses[sender->address_count++] = host_of(addresses->ai_addr);
}

static void maintain(uv_timer_t *timer)
{
    struct port *port = timer->data;
    int error = port->udp ? 0 : bind_port(port);
    struct builder why = BUILDER(400);
    if (error)
        builder_printf(&why, "cannot listen on %s: %s", port->name, uv_strerror(error));
    list_for_each (node, &port->senders) {
        struct sender *sender = CONTAINER_OF(node, struct sender, node);
        if (error)
            sender->hooks->failed(sender->context, builder_text(&why));
        if (!sender->lookup && uv_now(timer->loop) >= sender->lookup_due_ms)
            sender->lookup = lookup_start(timer->loop, &sender->spec.endpoint, on_resolved, sender);
    }
}

static struct port *find_port(struct listeners *listeners, const char *name)
{
    list_for_each (node, &listeners->ports) {
        struct port *port = CONTAINER_OF(node, struct port, node);
        if (strcmp(port->name, name) == 0)
            return port;
    }
    struct port *port = alloc_zeroed(sizeof *port);
    port->listeners = listeners;
    port->name = alloc_text(name);
    list_init(&port->senders);
    list_append(&listeners->ports, &port->node);
    uv_timer_init(listeners->loop, &port->timer);
    port->timer.data = port;
    return port;
}

struct sender *listener_join(struct listeners *listeners, const char *listen,
                             const struct sender_spec *spec, const struct sender_hooks *hooks,
                             void *context)
{
    struct sender *sender = alloc_zeroed(sizeof *sender);
    *sender = (struct sender){
        .port = find_port(listeners, listen), .spec = *spec, .hooks = hooks, .context = context};
    struct sockaddr_storage address;
    if (endpoint_to_address(&spec->endpoint, &address)) {
        sender->addresses[sender->address_count++] = host_of((struct sockaddr *)&address);
        sender->lookup_due_ms = UINT64_MAX;
    }
    list_append(&sender->port->senders, &sender->node);
    uv_timer_start(&sender->port->timer, maintain, 0, RETRY_MS);
    return sender;
}

static void free_port(uv_handle_t *timer)
{
    struct port *port = timer->data;
    free(port->name);
    free(port);
}

void listener_leave(struct sender *sender)
{
    struct port *port = sender->port;
    if (sender->lookup)
        lookup_cancel(sender->lookup);
    list_remove(&sender->node);
    free(sender);
    if (!list_empty(&port->senders))
        return;
    list_remove(&port->node);
    if (port->udp)
        uv_close((uv_handle_t *)port->udp, free_handle);
    uv_close((uv_handle_t *)&port->timer, free_port);
}

void listener_reply(struct sender *sender, struct bytes datagram,
                    const struct sockaddr_storage *target)
{
    uv_buf_t buffer = uv_buf_init((char *)datagram.data, (unsigned)datagram.size);
    /* A reply that cannot leave now is lost, like any datagram: the device sends again. */
    if (sender->port->udp)
        uv_udp_try_send(sender->port->udp, &buffer, 1, (const struct sockaddr *)target);
}
