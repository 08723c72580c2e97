/* Preloaded into the gateway, this makes the machine misbehave as the file $FAULTS says. */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <netdb.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

/* As in uplink.py. */
static volatile struct {
    int64_t wall_step_s;
    int64_t uptime_step_s;
    int64_t disk_errno;
    int64_t disk_hangs;
    int64_t disk_writes;
    int64_t hung_lookups;
} * faults;

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

static __typeof__(&clock_gettime) real_clock_gettime;

__attribute__((constructor)) static void map_faults(void)
{
    int fd = open(getenv("FAULTS"), O_RDWR);
    faults = mmap(NULL, sizeof *faults, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    close(fd);
}

int clock_gettime(clockid_t clock, struct timespec *now)
{
    if (!real_clock_gettime)
        real_clock_gettime = REAL(clock_gettime);
    int result = real_clock_gettime(clock, now);
    if (faults && clock == CLOCK_REALTIME)
        now->tv_sec += faults->wall_step_s;
    if (faults && clock == CLOCK_BOOTTIME)
        now->tv_sec += faults->uptime_step_s;
    return result;
}

int getaddrinfo(const char *host, const char *port, const struct addrinfo *hints,
                struct addrinfo **found)
{
    if (!host || strcmp(host, "hang.invalid") != 0)
        return REAL(getaddrinfo)(host, port, hints, found);
    faults->hung_lookups++;
    for (;;)
        pause();
}

/* SQLite writes with this call, and nothing else in the gateway does. */
ssize_t pwrite64(int fd, const void *data, size_t size, off64_t offset)
{
    faults->disk_writes++;
    while (faults->disk_hangs)
        usleep(10000);
    if (!faults->disk_errno)
        return REAL(pwrite64)(fd, data, size, offset);
    errno = (int)faults->disk_errno;
    return -1;
}

int open64(const char *path, int flags, ...)
{
    va_list arguments;
    va_start(arguments, flags);
    mode_t mode = flags & O_CREAT ? va_arg(arguments, mode_t) : 0;
    va_end(arguments);
    if (!faults || faults->disk_errno != EROFS || (flags & O_ACCMODE) == O_RDONLY ||
        !strstr(path, "spool.db"))
        return REAL(open64)(path, flags, mode);
    errno = EROFS;
    return -1;
}
