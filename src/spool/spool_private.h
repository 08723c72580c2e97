/* What the spool's loop-side files share. */
#pragma once

#include "log.h"
#include "spool_worker.h"

struct spool_reader {
    struct list rows; /* fetched, and not yet advanced over */
    size_t row_count;
    int64_t newest_id;  /* no row of the stream is above it */
    int64_t fetched_id; /* every row up to it has been in `rows` */
    int64_t delivered_id;
    int64_t limit_id;
    bool wanted;   /* the next job is to fetch */
    bool fetching; /* the running job does, and no rewind has made that void */
    void (*ready)(void *context);
    void *context;
};

struct spool_records {
    struct spool_record **sorted;
    size_t count;
    int64_t size;
};

struct spool {
    uv_async_t wake;
    uv_timer_t timer;
    int open_handles;
    struct spool_worker *worker;
    int64_t max_size;

    struct list changes; /* for the next job */
    size_t changes_size;
    int64_t write_due_ms; /* INT64_MAX: nothing waits to be written */
    int64_t read_due_ms;  /* after a failure */
    int64_t last_id;
    int64_t job_last_id;
    bool job_running;
    bool closing;
    bool finishing; /* the worker has its last job */
    void (*committed)(void *context, int64_t last_id, bool stored);
    void *context;

    struct spool_reader readers[SPOOL_STREAM_COUNT];
    struct spool_records records;
    int64_t event_id;
    int64_t reserved_event_id;
    bool event_id_dated; /* it has been raised to the wall clock's floor */

    struct spool_stats stats;
    struct log_limit eviction_limit;
    struct log_limit event_eviction_limit;
    struct log_limit overrun_limit;
};

/* History and deletions wait so long for company, which spares the flash. */
#define SPOOL_GROUP_MS 400

/* --- spool.c --- */

void spool_write_within(struct spool *spool, int64_t delay_ms);
/* Sets the timer for the next job. */
void spool_schedule(struct spool *spool);

/* --- spool_reader.c --- */

void spool_reader_init(struct spool_reader *reader, int64_t newest_id);
void spool_reader_request(struct spool_reader *reader, struct store_read *read);
/* Takes the rows of a job; `read` is NULL if it failed. */
void spool_reader_receive(struct spool_reader *reader, struct store_read *read);

/* --- spool_records.c --- */

/* Takes the items, and reserves event ids. */
void spool_records_load(struct spool *spool, struct list *items);
/* Adds an item for each record that changed since the last call. */
void spool_records_collect(struct spool_records *records, struct list *changes);
/* Makes the next collection hold every record. */
void spool_records_touch(struct spool_records *records);
void spool_records_free(struct spool_records *records);
/* An id that no earlier run has reached, if the wall clock is right. */
int64_t spool_id_floor(void);
