/* The UIO-5144ENB's server mode: IEEE 488.2 messages over TCP, one to a line.
 *
 *   command   HEADER [argument, ...] LF                  no answer; errors set bits of *ESR?
 *   query     HEADER? [argument, ...] LF                 answered by one line, with no tag
 *
 * An answer ends in CR, CR LF, LF or EOT, as the DIP switches say. It holds a word, the identity,
 * or numbers with commas between them: 27, #H1B, #Q33, #B11011, and for one bit LON or LOFF.
 * An input answers 0,VALUE and an output the bare VALUE.
 *
 * Line n is bit n % 8 of port n / 8. BYTEn is port n; WORDn is port 2n + 1 above port 2n, and
 * WORD2 is port 4 alone. */
#pragma once

#include "bytes.h"

#define UIO5144_PORTS 5
#define UIO5144_LINES 40
#define UIO5144_GROUPS 3 /* of the latch registers: the same lines as the words */
#define UIO5144_BLOCKS 2
#define UIO5144_MEMORY_WORDS 512
#define UIO5144_MEMORY_UNIT 16

/* Bits of *ESR?. */
#define UIO5144_DEVICE_ERROR 0x08
#define UIO5144_EXECUTION_ERROR 0x10
#define UIO5144_COMMAND_ERROR 0x20
#define UIO5144_POWER_ON 0x80

/* Bits of :INPUT:IOMODE?, above one for each port that is an input. */
#define UIO5144_OUTPUTS_NEGATIVE 0x20
#define UIO5144_INPUTS_NEGATIVE 0x40

enum uio5144_size {
    UIO5144_BIT,
    UIO5144_BYTE,
    UIO5144_WORD,
};

/* Lines that a command can name. */
struct uio5144_target {
    enum uio5144_size size;
    unsigned index;
};

struct uio5144_name {
    char text[8];
};

enum uio5144_format {
    UIO5144_BINARY,
    UIO5144_OCTAL,
    UIO5144_DECIMAL,
    UIO5144_HEX,
    UIO5144_LOGICAL,
    UIO5144_CODE,
};

enum uio5144_play_state {
    UIO5144_IDLE,
    UIO5144_STANDBY,
    UIO5144_RUNNING,
};

/* Views into the answer. */
struct uio5144_identity {
    struct bytes manufacturer;
    struct bytes model;
    struct bytes serial;
    struct bytes firmware;
};

/* What a numeric answer must look like: `count` numbers from `min` to `max`. */
struct uio5144_numbers {
    size_t count;
    int32_t min;
    int32_t max;
    int32_t *values;
    bool led;     /* a first number stands before them, which is not kept, */
    int32_t lead; /* and is this */
};

unsigned uio5144_first_line(struct uio5144_target target);
unsigned uio5144_width(struct uio5144_target target);
/* A bit for each line. */
uint64_t uio5144_lines(struct uio5144_target target);
/* The smallest target that holds these lines, which all lie in one word. */
struct uio5144_target uio5144_cover(uint64_t lines);
struct uio5144_name uio5144_name(struct uio5144_target target);
const char *uio5144_format_name(enum uio5144_format format);
/* Appends a block parameter: the count, then the values. */
void uio5144_encode_words(const uint16_t *words, size_t count, struct builder *message);

/* The size of the answer at the front of a stream; 0 if more must come. */
size_t uio5144_frame(struct bytes input);
/* Without the delimiter and blanks. Empty for the LF of a CR LF that came apart. */
struct bytes uio5144_text(struct bytes frame);

/* These return NULL, or why the frame is not such an answer. */

const char *uio5144_decode_numbers(struct bytes frame, const struct uio5144_numbers *numbers);
const char *uio5144_decode_identity(struct bytes frame, struct uio5144_identity *identity);
const char *uio5144_decode_format(struct bytes frame, enum uio5144_format *format);
const char *uio5144_decode_play_state(struct bytes frame, enum uio5144_play_state *state);
