#include "http_host.h"

#include "bytes.h"

#include <arpa/inet.h>
#include <string.h>

static const char *const private_domains[] = {".localhost", ".local", ".internal", ".home.arpa"};

/* Without the port, and without the root's dot that a full name may end with. */
static struct bytes name_of(const char *host)
{
    struct bytes rest = bytes_of(host);
    struct bytes name = bytes_split(&rest, ':');
    return bytes_ends_with(name, ".") ? bytes_slice(name, 0, name.size - 1) : name;
}

static bool is_address(int family, struct bytes text)
{
    struct builder copy = BUILDER(INET6_ADDRSTRLEN);
    struct in6_addr address;
    builder_add(&copy, text);
    return inet_pton(family, builder_text(&copy), &address) == 1;
}

bool http_host_allowed(const char *header, struct text_list listed)
{
    if (header[0] == '[') {
        struct bytes rest = bytes_of(header + 1);
        struct bytes inside = bytes_split(&rest, ']');
        return is_address(AF_INET6, bytes_split(&inside, '%'));
    }
    struct bytes name = name_of(header);
    if (is_address(AF_INET, name) || !memchr(name.data, '.', name.size))
        return true;
    for (size_t i = 0; i < COUNT_OF(private_domains); i++) {
        struct bytes domain = bytes_of(private_domains[i]);
        if (name.size > domain.size &&
            bytes_equal_any_case(bytes_from(name, name.size - domain.size), domain))
            return true;
    }
    for (size_t i = 0; i < listed.count; i++) {
        if (bytes_equal_any_case(name, name_of(listed.items[i])))
            return true;
    }
    return false;
}
