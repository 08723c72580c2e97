/* The data inside SiO-X frames. Decoders take what siox_answer_parse() has accepted.
 *
 *   bits      a hex digit for each four, bit 0 the lowest number. The first digit holds 1 to 4;
 *             in R50, R51 and R61 the last does.
 *   counts    4 hex digits each
 *   run time  days (4 hex digits), hours, minutes, seconds (2 each)
 *   timers    enabled (1), tenths (5 hex digits), unit (1: seconds, minutes or hours)
 *   counters  enabled (1), count (5 hex digits)
 *   times     YY MM DD weekday hh mm ss, in decimal
 *   text      padded with NUL; the name is 10 UTF-16LE units, padded with spaces
 *   integers  5 digits, in a base that the manual does not give
 *   reals     sign, whole part (5 digits), hundred-thousandths (5 digits), in the same base */
#pragma once

#include "bytes.h"

#define SIOX_TEXT_SIZE 50
#define SIOX_NAME_UNITS 10
#define SIOX_NAME_CAPACITY (3 * SIOX_NAME_UNITS) /* as UTF-8 */
#define SIOX_TIME_CAPACITY 19
#define SIOX_COUNT_DIGITS 4
#define SIOX_MAX_NUMBER 99999

/* Where each part starts in the data of R20. R01 is the first two. */
enum siox_status_offset {
    SIOX_AT_INPUTS = 0,
    SIOX_AT_OUTPUTS = 4,
    SIOX_AT_FLAGS = 8,
    SIOX_AT_ETHER = 72,
    SIOX_AT_RUN_TIME = 88,
    SIOX_AT_OUT_COUNTS = 98,
    SIOX_AT_FLAG_COUNTS = 162,
    SIOX_AT_RUN_STATE = 1186,
    SIOX_AT_SPARE = 1188,
};

/* For siox_bit() on the run state: R10, R56 and the end of R20. */
enum siox_run_bit {
    SIOX_BIT_RUN = 0,
    SIOX_BIT_ERROR = 2,
    SIOX_BIT_INIT = 3,
    SIOX_BIT_ALARM = 4, /* not in R10 */
};

/* What R32 says of the card. R34 answers alike, with OK for erased. */
enum siox_card {
    SIOX_CARD_NONE,
    SIOX_CARD_OK,
    SIOX_CARD_ERROR,
};

struct siox_version {
    struct bytes firmware; /* "V1.20.00"; empty if there is none */
    struct bytes model;
    unsigned hundredths; /* 120; 0 if unknown */
};

struct siox_serial_settings {
    unsigned baud;
    unsigned data_bits;
    const char *parity;
    unsigned stop_bits;
    unsigned timeout_ms;
    struct bytes error_text;
    bool user_defined;
    struct bytes maker;
    struct bytes kind;
    struct bytes model;
};

/* Indexes count from 0. Whatever returns text gives NULL, or why there is no value. */

uint64_t siox_hex(struct bytes data, size_t offset, size_t size);
bool siox_bit(struct bytes digits, unsigned index);
bool siox_bit_from_end(struct bytes digits, unsigned index);
unsigned siox_count(struct bytes digits, unsigned index);
const char *siox_run_time(struct bytes data, double *seconds);
const char *siox_timer(struct bytes data, unsigned index, double *seconds);
const char *siox_counter(struct bytes data, unsigned index, double *count);
const char *siox_integer(struct bytes data, unsigned base, double *value);
const char *siox_real(struct bytes data, unsigned base, double *value);
/* As "2024-10-09T13:59:05". */
const char *siox_time(struct bytes data, struct builder *text);
const char *siox_name(struct bytes data, struct builder *text);
struct bytes siox_text(struct bytes data);
/* As "8C:1F:62:65:B0:20". */
void siox_mac(struct bytes data, struct builder *text);
struct siox_version siox_version(struct bytes data);
const char *siox_serial_settings(struct bytes data, struct siox_serial_settings *settings);

/* Up to 64 bits as a number, with point 1 as its lowest bit, and back. */
uint64_t siox_bits(struct bytes digits);
void siox_put_bits(uint64_t bits, unsigned count, struct builder *data);

/* These return NULL, or why the value cannot be written. */

const char *siox_put_text(struct bytes text, struct builder *data);
const char *siox_put_name(struct bytes text, struct builder *data);
const char *siox_put_integer(double value, unsigned base, struct builder *data);
/* `digit_sign`: the sign is 0 or 1 in place of + or -. */
const char *siox_put_real(double value, unsigned base, bool digit_sign, struct builder *data);
bool siox_real_has_digit_sign(struct bytes data);
