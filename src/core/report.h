/* What drivers report becomes state here: the one place that decides what changed, and what is
 * stale. */
#pragma once

#include "core.h"

struct point *report_new_points(const struct device_config *config);
void report_free_points(struct device *dev);
/* Copies the states that mean the same under the new config into `points`. */
void report_carry_over(struct device *dev, const struct device_config *config,
                       struct point *points);
/* NULL if it is not configured. */
struct point *report_find(const struct device *dev, unsigned kind, unsigned index);
struct point *report_find_named(const struct device *dev, const char *name);

void report_offline(struct device *dev);
/* A device can answer some requests and never others. What it has not given in three polls is
 * stale, though it is online. */
void report_failed_poll(struct device *dev);
/* Has every point published again, by its next reading if it gets one. */
void report_republish(struct device *dev);
