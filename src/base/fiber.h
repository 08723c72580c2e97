/* Functions that can be suspended: each runs on a stack of its own, on the caller's thread. */
#pragma once

struct fiber;

/* Keeps a few idle stacks for reuse. Starts zeroed. */
struct fiber_pool {
    struct fiber *idle;
    unsigned idle_count;
};

/* The function first runs at fiber_resume(). The fiber is gone once it has returned. */
struct fiber *fiber_new(struct fiber_pool *pool, void (*function)(void *argument), void *argument);
/* Runs the fiber until it suspends itself or returns. */
void fiber_resume(struct fiber *fiber);
/* Called by the fiber itself. */
void fiber_suspend(struct fiber *fiber);
/* No fiber of the pool may be running or suspended. */
void fiber_pool_free(struct fiber_pool *pool);
