#include "cli.h"

#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>

static void prepare_process(void)
{
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* a file size limit is a full disk, not the end */
    /* Each device takes a descriptor, and the usual soft limit is 1,024. */
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
    /* Messages are made on one thread and freed on another; more arenas only hold more memory. */
    mallopt(M_ARENA_MAX, 2);
}

int main(int argc, char **argv)
{
    prepare_process();
    int status = cli_main(argc, argv);
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    perror("field2mqtt: cannot write the output");
    return EXIT_FAILED;
}
