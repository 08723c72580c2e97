/* The last two minutes of a bounded number of points: the first to be read, and then those that
 * people look at. Times are monotonic. */
#pragma once

#include "point.h"

#define HTTP_TRENDS_KEPT 2048
#define HTTP_TREND_SAMPLES 60
#define HTTP_TREND_SAMPLE_MS 2000

struct http_trends *http_trends_new(void);
void http_trends_free(struct http_trends *trends); /* may be NULL */
/* Points are known by their address, so this must follow a reload. */
void http_trends_clear(struct http_trends *trends);
void http_trends_record(struct http_trends *trends, const struct point *point, uint64_t now_ms);
/* Oldest first. A sample is the value of its period that lies furthest from the sample before, so
 * that a short pulse shows; NaN if there was no good one. False for a text point. */
bool http_trends_read(struct http_trends *trends, const struct point *point, uint64_t now_ms,
                      double samples[HTTP_TREND_SAMPLES]);
