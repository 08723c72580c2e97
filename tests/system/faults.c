/* Preloaded into the gateway, this makes the machine misbehave as the file $FAULTS says.
 * Parameters are named as the C library names them. */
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

#define REAL(name) ((__typeof__(&(name)))dlsym(RTLD_NEXT, #name))

static __typeof__(&clock_gettime) real_clock_gettime;

__attribute__((constructor)) static void map_faults(void)
{
    const char *path = getenv("FAULTS");
    int fd = path ? open(path, O_RDWR) : -1;
    if (fd < 0)
        abort();
    faults = mmap(NULL, sizeof *faults, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    close(fd);
}

int clock_gettime(clockid_t clock_id, struct timespec *tp)
{
    if (!real_clock_gettime)
        real_clock_gettime = REAL(clock_gettime);
    int result = real_clock_gettime(clock_id, tp);
    if (faults && clock_id == CLOCK_REALTIME)
        tp->tv_sec += faults->wall_step_s;
    if (faults && clock_id == CLOCK_BOOTTIME)
        tp->tv_sec += faults->uptime_step_s;
    return result;
}

int getaddrinfo(const char *name, const char *service, const struct addrinfo *req,
                struct addrinfo **pai)
{
    if (!name || strcmp(name, "hang.invalid") != 0)
        return REAL(getaddrinfo)(name, service, req, pai);
    faults->hung_lookups++;
    for (;;)
        pause();
}

/* SQLite writes with this call, and nothing else in the gateway does. */
ssize_t pwrite64(int fd, const void *buf, size_t n, off64_t offset)
{
    faults->disk_writes++;
    while (faults->disk_hangs)
        usleep(10000);
    if (!faults->disk_errno)
        return REAL(pwrite64)(fd, buf, n, offset);
    errno = (int)faults->disk_errno;
    return -1;
}

int open64(const char *file, int oflag, ...)
{
    va_list arguments;
    va_start(arguments, oflag);
    mode_t mode = oflag & O_CREAT ? va_arg(arguments, mode_t) : 0;
    va_end(arguments);
    if (!faults || faults->disk_errno != EROFS || (oflag & O_ACCMODE) == O_RDONLY ||
        !strstr(file, "spool.db"))
        return REAL(open64)(file, oflag, mode);
    errno = EROFS;
    return -1;
}
