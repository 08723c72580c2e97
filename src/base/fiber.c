#include "fiber.h"

#include "alloc.h"
#include "log.h"

#include <sys/mman.h>
#include <ucontext.h>
#include <unistd.h>

/* The sanitizers must be told of every change of stack. */
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#define FORGET_STACK(stack, size) __asan_unpoison_memory_region(stack, size)
#define LEAVING_STACK(fake, bottom, size) __sanitizer_start_switch_fiber(fake, bottom, size)
#define ENTERED_STACK(fake, bottom, size) __sanitizer_finish_switch_fiber(fake, bottom, size)
#else
#define FORGET_STACK(stack, size)
#define LEAVING_STACK(fake, bottom, size) (void)(fake)
#define ENTERED_STACK(fake, bottom, size) (void)(fake)
#endif
#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>
#define WITH_TSAN(statement) statement
#else
#define WITH_TSAN(statement)
#endif

enum {
    STACK_SIZE = 256 * 1024, /* only the pages that a job touches take memory */
    MAX_IDLE = 64,
};

struct fiber {
    ucontext_t own;
    ucontext_t caller;
    uint8_t *stack;
    struct fiber_pool *pool;
    struct fiber *next_idle;
    void (*function)(void *argument);
    void *argument;
    bool returned;
    const void *caller_stack; /* these four are for the sanitizers */
    size_t caller_stack_size;
    void *tsan_own;
    void *tsan_caller;
};

void fiber_suspend(struct fiber *fiber)
{
    void *fake_stack = NULL;
    LEAVING_STACK(&fake_stack, fiber->caller_stack, fiber->caller_stack_size);
    WITH_TSAN(__tsan_switch_to_fiber(fiber->tsan_caller, 0));
    swapcontext(&fiber->own, &fiber->caller);
    ENTERED_STACK(fake_stack, &fiber->caller_stack, &fiber->caller_stack_size);
}

/* makecontext() passes only ints, so the pointer comes in halves. */
static void run(unsigned high, unsigned low)
{
    union {
        uintptr_t bits;
        struct fiber *fiber;
    } pointer = {(uintptr_t)((uint64_t)high << 32 | low)};
    struct fiber *fiber = pointer.fiber;
    ENTERED_STACK(NULL, &fiber->caller_stack, &fiber->caller_stack_size);
    for (;;) {
        fiber->function(fiber->argument);
        fiber->returned = true;
        fiber_suspend(fiber);
    }
}

static void prepare(struct fiber *fiber)
{
    fiber->stack = mmap(NULL, STACK_SIZE, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
    /* The lowest page turns an overflow into a fault. */
    if (fiber->stack == MAP_FAILED || mprotect(fiber->stack, getpagesize(), PROT_NONE) != 0) {
        log_error("out of memory for a stack");
        abort();
    }
    getcontext(&fiber->own);
    fiber->own.uc_stack = (stack_t){.ss_sp = fiber->stack, .ss_size = STACK_SIZE};
    uint64_t bits = (uintptr_t)fiber;
    makecontext(&fiber->own, (void (*)(void))run, 2, (unsigned)(bits >> 32), (unsigned)bits);
    /* From here on ASan would wipe the named stack's shadow at each switch. */
    fiber->own.uc_stack = (stack_t){0};
    WITH_TSAN(fiber->tsan_own = __tsan_create_fiber(0));
}

static void destroy(struct fiber *fiber)
{
    WITH_TSAN(__tsan_destroy_fiber(fiber->tsan_own));
    FORGET_STACK(fiber->stack, STACK_SIZE);
    munmap(fiber->stack, STACK_SIZE);
    free(fiber);
}

struct fiber *fiber_new(struct fiber_pool *pool, void (*function)(void *argument), void *argument)
{
    struct fiber *fiber = pool->idle;
    if (fiber) {
        pool->idle = fiber->next_idle;
        pool->idle_count--;
    } else {
        fiber = alloc_zeroed(sizeof *fiber);
        prepare(fiber);
    }
    fiber->pool = pool;
    fiber->function = function;
    fiber->argument = argument;
    fiber->returned = false;
    return fiber;
}

void fiber_resume(struct fiber *fiber)
{
    void *fake_stack = NULL;
    LEAVING_STACK(&fake_stack, fiber->stack, STACK_SIZE);
    WITH_TSAN(fiber->tsan_caller = __tsan_get_current_fiber());
    WITH_TSAN(__tsan_switch_to_fiber(fiber->tsan_own, 0));
    swapcontext(&fiber->caller, &fiber->own);
    ENTERED_STACK(fake_stack, NULL, NULL);
    if (!fiber->returned)
        return;

    struct fiber_pool *pool = fiber->pool;
    if (pool->idle_count == MAX_IDLE) {
        destroy(fiber);
        return;
    }
    fiber->next_idle = pool->idle;
    pool->idle = fiber;
    pool->idle_count++;
}

void fiber_pool_free(struct fiber_pool *pool)
{
    while (pool->idle) {
        struct fiber *fiber = pool->idle;
        pool->idle = fiber->next_idle;
        destroy(fiber);
    }
    pool->idle_count = 0;
}
