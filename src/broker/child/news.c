#include "news.h"

#include "clock.h"

#include <errno.h>
#include <pthread.h>
#include <unistd.h>

enum {
    RING_SIZE = MESSAGE_MAX_UNSETTLED
};

/* It belongs to the process, which has one connection. */
static struct {
    pthread_mutex_t lock;
    struct buffer records;
    size_t place;
    size_t held_answers;
    int64_t flushed_ms;

    struct {
        int packet_id; /* 0 once it is acknowledged */
        int64_t serial;
    } ring[RING_SIZE];
    size_t first; /* the oldest that is not */
    size_t end;
    int early_id; /* acknowledged, and not in the ring yet */
    int early_reason;
} news = {.lock = PTHREAD_MUTEX_INITIALIZER};

static void flush(void)
{
    for (struct bytes rest = buffer_bytes(&news.records); rest.size;) {
        ssize_t size = write(CHILD_SOCKET, rest.data, rest.size);
        if (size < 0 && errno != EINTR)
            _exit(EXIT_FAILURE);
        rest = bytes_from(rest, size < 0 ? 0 : (size_t)size);
    }
    buffer_clear(&news.records);
    news.held_answers = 0;
    news.flushed_ms = clock_monotonic_ms();
}

struct buffer *news_begin(enum record_type type)
{
    pthread_mutex_lock(&news.lock);
    news.place = record_begin(&news.records, type);
    return &news.records;
}

void news_send(void)
{
    record_end(&news.records, news.place);
    flush();
    pthread_mutex_unlock(&news.lock);
}

void news_end(enum record_ending ending, int reason, const char *why)
{
    struct buffer *record = news_begin(RECORD_ENDED);
    record_add_number(record, ending);
    record_add_number(record, (uint8_t)reason);
    record_add_text(record, why);
    record_end(record, news.place);
    flush();
    _exit(EXIT_SUCCESS);
}

static void answer(int64_t serial, int reason)
{
    size_t place = record_begin(&news.records, RECORD_ANSWER);
    record_add_number(&news.records, serial);
    record_add_number(&news.records, (uint8_t)reason);
    record_end(&news.records, place);
    /* The gateway refills the window while the broker still has half of it to work on. */
    if (++news.held_answers > news.end - news.first ||
        clock_monotonic_ms() - news.flushed_ms >= NEWS_HOLD_MS)
        flush();
}

void news_published(int packet_id, int64_t serial)
{
    pthread_mutex_lock(&news.lock);
    if (packet_id == news.early_id) {
        answer(serial, news.early_reason);
    } else {
        news.ring[news.end % RING_SIZE].packet_id = packet_id;
        news.ring[news.end++ % RING_SIZE].serial = serial;
    }
    news.early_id = 0;
    pthread_mutex_unlock(&news.lock);
}

void news_acknowledged(int packet_id, int reason)
{
    if (packet_id == 0)
        return;
    pthread_mutex_lock(&news.lock);
    size_t found = news.first;
    while (found < news.end && news.ring[found % RING_SIZE].packet_id != packet_id)
        found++;
    if (found == news.end) {
        news.early_id = packet_id;
        news.early_reason = reason;
    } else {
        news.ring[found % RING_SIZE].packet_id = 0;
        while (news.first < news.end && !news.ring[news.first % RING_SIZE].packet_id)
            news.first++;
        answer(news.ring[found % RING_SIZE].serial, reason);
    }
    pthread_mutex_unlock(&news.lock);
}

bool news_may_wait(void)
{
    pthread_mutex_lock(&news.lock);
    bool may = news.records.size || news.end - news.first > 1;
    pthread_mutex_unlock(&news.lock);
    return may;
}

void news_flush(void)
{
    pthread_mutex_lock(&news.lock);
    if (news.records.size)
        flush();
    pthread_mutex_unlock(&news.lock);
}
