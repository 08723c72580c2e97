/* What Paho does not tell or let one do: look a name up without its global lock, reach its socket,
 * and learn why a connection failed. These calls block. */
#pragma once

#include "config.h"

#include <netdb.h>

#define DIAL_REASON_SIZE 200
#define DIAL_TIMEOUT_S 10

/* NULL after filling `reason`. The caller frees the list with freeaddrinfo(). */
struct addrinfo *dial_resolve(const struct broker_url *url, char reason[DIAL_REASON_SIZE]);
/* Finds the one connection to `address` that no call has claimed yet, and sets TCP_NODELAY on it.
 * Returns a descriptor of the caller's own for it, or -1. */
int dial_claim_socket(const struct addrinfo *address, bool any_host);
/* Goes through TCP and TLS once more. False if both work; else `reason` says what does not. */
bool dial_find_fault(const struct mqtt_config *config, const struct broker_url *url,
                     const struct addrinfo *address, char reason[DIAL_REASON_SIZE]);

/* Paho lowers OpenSSL's security level to 1, which admits keys of 1,024 bits. */
#define DIAL_CIPHERS "DEFAULT:@SECLEVEL=2"
