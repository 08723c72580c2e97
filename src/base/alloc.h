/* Allocation. Every queue and input is bounded, so running out of memory ends the process. */
#pragma once

#include "bytes.h"

#include <stdlib.h>

#define RETURNS_MEMORY __attribute__((returns_nonnull, warn_unused_result))

/* The caller frees each of these. */
void *alloc_zeroed(size_t size) RETURNS_MEMORY;
void *alloc_resize(void *memory, size_t size) RETURNS_MEMORY;
char *alloc_text(const char *text) RETURNS_MEMORY;
char *alloc_bytes(struct bytes bytes) RETURNS_MEMORY; /* NUL-terminated */
char *alloc_printf(const char *format, ...) PRINTF_LIKE(1, 2) RETURNS_MEMORY;

/* Many allocations with one lifetime. A zeroed arena is an empty one. */
struct arena {
    struct arena_block *block;
    struct arena_cleanup *cleanups;
};

void *arena_alloc(struct arena *arena, size_t size) RETURNS_MEMORY; /* zeroed */
char *arena_bytes(struct arena *arena, struct bytes bytes) RETURNS_MEMORY;
char *arena_text(struct arena *arena, const char *text) RETURNS_MEMORY;
/* Has `release(object)` called when the arena is freed. */
void arena_defer(struct arena *arena, void (*release)(void *object), void *object);
void arena_free(struct arena *arena);
