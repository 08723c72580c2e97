#include "io.h"

#include "alloc.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

enum {
    HOSTS_A_SUBNET = 250
};

void io_fail(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "%s: ", program_invocation_short_name);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    exit(EXIT_FAILURE);
}

long io_argument(char **arguments, const char *name)
{
    for (; *arguments; arguments++) {
        struct bytes digits = bytes_of(*arguments);
        uint64_t value;
        if (!bytes_is(bytes_split(&digits, '='), name))
            continue;
        if (!bytes_to_unsigned(digits, 10, &value) || value > INT32_MAX)
            io_fail("%s takes a whole number", name);
        return (long)value;
    }
    return 0;
}

struct sockaddr_in io_local_address(long port)
{
    return (struct sockaddr_in){AF_INET, htons((uint16_t)port), {htonl(INADDR_LOOPBACK)}};
}

struct sockaddr_in io_device_address(size_t device, long port)
{
    uint32_t host = 0x7F010001 + (device / HOSTS_A_SUBNET << 8) + device % HOSTS_A_SUBNET;
    return (struct sockaddr_in){AF_INET, htons((uint16_t)port), {htonl(host)}};
}

/* Accepted sockets inherit TCP_NODELAY. */
static int open_socket(int type)
{
    int on = 1;
    int opened = socket(AF_INET, type, 0);
    if (opened < 0)
        io_fail("socket: %s", strerror(errno));
    if (type == SOCK_STREAM) {
        setsockopt(opened, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
        setsockopt(opened, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    }
    return opened;
}

int io_bind(int type, struct sockaddr_in address)
{
    int bound = open_socket(type);
    if (bind(bound, (struct sockaddr *)&address, sizeof address) != 0 ||
        (type == SOCK_STREAM && listen(bound, 1) != 0))
        io_fail("cannot listen on port %u: %s", ntohs(address.sin_port), strerror(errno));
    return bound;
}

int io_connect(int type, struct sockaddr_in address)
{
    int connected = open_socket(type);
    if (connect(connected, (struct sockaddr *)&address, sizeof address) != 0)
        io_fail("cannot connect to port %u: %s", ntohs(address.sin_port), strerror(errno));
    return connected;
}

void io_write(int socket, struct bytes bytes)
{
    while (bytes.size) {
        ssize_t size = send(socket, bytes.data, bytes.size, MSG_NOSIGNAL);
        if (size < 0)
            io_fail("send: %s", strerror(errno));
        bytes = bytes_from(bytes, (size_t)size);
    }
}

void io_watch(int epoll, struct io_watch *watch)
{
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = watch};
    if (epoll_ctl(epoll, EPOLL_CTL_ADD, watch->socket, &event) != 0)
        io_fail("epoll_ctl: %s", strerror(errno));
}

void io_turn(int epoll, int timeout_ms)
{
    struct epoll_event events[64];
    int count = epoll_wait(epoll, events, COUNT_OF(events), timeout_ms);
    for (int i = 0; i < count; i++) {
        struct io_watch *watch = events[i].data.ptr;
        watch->readable(watch->context);
    }
}

struct io_input io_input_new(size_t capacity)
{
    uint8_t *data = alloc_zeroed(capacity);
    return (struct io_input){data, capacity, {data, 0}};
}

bool io_read(int socket, struct io_input *input)
{
    size_t kept = input->rest.size;
    if (kept == input->capacity)
        io_fail("a frame is longer than %zu bytes", input->capacity);
    memmove(input->data, input->rest.data, kept);
    ssize_t size = read(socket, input->data + kept, input->capacity - kept);
    input->rest = (struct bytes){input->data, kept + (size > 0 ? (size_t)size : 0)};
    return size > 0;
}

bool io_take_line(struct io_input *input, struct bytes *line)
{
    if (!memchr(input->rest.data, '\n', input->rest.size))
        return false;
    *line = bytes_split(&input->rest, '\n');
    line->size -= bytes_ends_with(*line, "\r");
    return true;
}
