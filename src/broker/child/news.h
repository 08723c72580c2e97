/* What the child tells the gateway, from any of its threads. */
#pragma once

#include "record.h"

#define NEWS_HOLD_MS 5

/* Locks the news for one record, whose fields go into the buffer. */
struct buffer *news_begin(enum record_type type);
/* Sends it, with all before it. Blocks while the gateway is behind. */
void news_send(void);
/* The last record. The connection goes with the process. */
_Noreturn void news_end(enum record_ending ending, int reason, const char *why);

/* Paho may hear of an acknowledgement before its publish call has returned the packet id. These two
 * meet in either order, and answer with the request's serial. */
void news_published(int packet_id, int64_t serial);
void news_acknowledged(int packet_id, int reason);
/* In a stream of acknowledgements, many go in one write. While this is true some may be held
 * back, and news_flush() must be called after NEWS_HOLD_MS. */
bool news_may_wait(void);
void news_flush(void);
