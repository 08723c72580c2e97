/* The guard against DNS rebinding, by which a web site has its own name point at the gateway so
 * that a visitor's browser reads the API for it. Such a request still carries that name. */
#pragma once

#include "option.h"

/* Whether a Host header is an IP address, a name that nobody can register, or a listed name. */
bool http_host_allowed(const char *header, struct text_list listed);
