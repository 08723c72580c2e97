/* Metrics in Prometheus's text format. */
#pragma once

#include "http_site.h"

/* The gateway's and each device's health. */
http_handler http_metrics_gateway;
/* The value of every good number and boolean. */
http_handler http_metrics_points;
