#include "serial.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/file.h>
#include <sys/vfs.h>
#include <termios.h>
#include <unistd.h>

static speed_t speed_of(uint64_t baud)
{
    static const struct {
        unsigned baud;
        speed_t speed;
    } speeds[] = {{300, B300},     {600, B600},       {1200, B1200},    {2400, B2400},
                  {4800, B4800},   {9600, B9600},     {19200, B19200},  {38400, B38400},
                  {57600, B57600}, {115200, B115200}, {230400, B230400}};
    for (size_t i = 0; i < COUNT_OF(speeds); i++) {
        if (speeds[i].baud == baud)
            return speeds[i].speed;
    }
    return B0;
}

bool serial_has_speed(uint64_t baud)
{
    return speed_of(baud) != B0;
}

static bool is_pseudo_terminal(int descriptor)
{
    struct statfs system;
    return fstatfs(descriptor, &system) == 0 && system.f_type == DEVPTS_SUPER_MAGIC;
}

static const char *configure(int descriptor, const struct link_spec *spec)
{
    struct termios wanted;
    if (tcgetattr(descriptor, &wanted) != 0)
        return "it is not a serial port";
    cfmakeraw(&wanted);
    /* With INPCK alone, a character with a parity or framing error arrives as NUL. */
    wanted.c_iflag = INPCK | IGNBRK;
    wanted.c_cflag = CLOCAL | CREAD | (spec->format[2] == '2' ? CSTOPB : 0);
    /* A pseudo-terminal has no wire, and refuses any other character size or parity. */
    if (is_pseudo_terminal(descriptor))
        wanted.c_cflag |= CS8;
    else
        wanted.c_cflag |= (spec->format[0] == '7' ? CS7 : CS8) |
                          (spec->format[1] != 'N' ? PARENB : 0) |
                          (spec->format[1] == 'O' ? PARODD : 0) | (spec->rtscts ? CRTSCTS : 0);
    cfsetspeed(&wanted, speed_of(spec->baud));

    /* tcsetattr() succeeds if any one of the changes was made. */
    const tcflag_t line = CSIZE | PARENB | PARODD | CSTOPB | CRTSCTS;
    struct termios actual;
    if (tcsetattr(descriptor, TCSANOW, &wanted) != 0 || tcgetattr(descriptor, &actual) != 0 ||
        (actual.c_cflag & line) != (wanted.c_cflag & line) ||
        cfgetospeed(&actual) != cfgetospeed(&wanted))
        return "the port cannot do this baud rate, format or flow control";
    tcflush(descriptor, TCIOFLUSH);
    return NULL;
}

static const char *explain(int error)
{
    switch (error) {
    case ENOENT:
        return "no such port (is the adapter plugged in? see /dev/serial/by-id)";
    case EACCES:
    case EPERM:
        return "no permission on the port (the user must be in its group, usually dialout)";
    case EBUSY:
    case EWOULDBLOCK:
        return "the port is in use by another program or link";
    default:
        return strerror(error);
    }
}

int serial_open(const struct link_spec *spec, struct builder *problem)
{
    int descriptor = open(spec->path, O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
    const char *cause = descriptor < 0 || flock(descriptor, LOCK_EX | LOCK_NB) != 0
                            ? explain(errno)
                            : configure(descriptor, spec);
    if (!cause)
        return descriptor;
    builder_printf(problem, "cannot open %s: %s", spec->path, cause);
    if (descriptor >= 0)
        close(descriptor);
    return -1;
}

void serial_discard_output(int descriptor)
{
    tcflush(descriptor, TCOFLUSH);
}
