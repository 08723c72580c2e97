/* Blocking loopback sockets under one epoll. Any fault ends the process, and so the benchmark. */
#pragma once

#include "bytes.h"

#include <netinet/in.h>

_Noreturn void io_fail(const char *format, ...) PRINTF_LIKE(1, 2);
/* The number in the argument `name=NUMBER`, or 0 without one. */
long io_argument(char **arguments, const char *name);

/* 127.0.0.1 */
struct sockaddr_in io_local_address(long port);
/* Each device has its own, from 127.1.0.1 on: the gateway would have equal links share a socket. */
struct sockaddr_in io_device_address(size_t device, long port);
int io_bind(int type, struct sockaddr_in address);
int io_connect(int type, struct sockaddr_in address);
void io_write(int socket, struct bytes bytes);

struct io_watch {
    int socket;
    void (*readable)(void *context);
    void *context;
};

void io_watch(int epoll, struct io_watch *watch);
/* Waits once, and serves what is readable. */
void io_turn(int epoll, int timeout_ms);

/* What has come from a stream and was not yet taken. */
struct io_input {
    uint8_t *data;
    size_t capacity;
    struct bytes rest;
};

struct io_input io_input_new(size_t capacity);
/* False at the end of the stream. */
bool io_read(int socket, struct io_input *input);
/* A line without its CR LF. */
bool io_take_line(struct io_input *input, struct bytes *line);
