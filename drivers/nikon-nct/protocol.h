/* The line between the host and an NCT 1M master. It has no checksum and no request ids.
 *
 *     UU C data END
 *
 * UU    two decimal digits: 00 the master, 01 to 31 a slave, 99 every slave
 * C     the code; see enum nct_code
 * data  up to 128 bytes of JIS X 0201, without CR and LF
 * END   CR LF or CR, by DIP switch
 *
 * ACK and NAK are one byte or, by DIP switch, a frame with that byte as its code. C is answered
 * by 3, D by 4, J by an 8 for each unit that has a message and then @, and the rest by ACK. NAK
 * from the master refuses a command; NAK from the host asks for the last frame again.
 *
 * Unconfirmed: the data of B, K and 3, and the unit on @ and on a framed ACK or NAK. */
#pragma once

#include "bytes.h"

#define NCT_MASTER 0
#define NCT_MAX_UNITS 31
#define NCT_ALL 99
#define NCT_MAX_DATA 128
#define NCT_MAX_FRAME (3 + NCT_MAX_DATA + 2)
/* Two frames, as when the terminator between them is damaged. Longer runs are cut. */
#define NCT_MAX_RUN ((size_t)2 * NCT_MAX_FRAME)
#define NCT_MAX_UTF8 (3 * NCT_MAX_DATA)

enum nct_code {
    NCT_CLEAR = 'A',
    NCT_SET_UNITS = 'B',
    NCT_READ_STATUS = 'C',
    NCT_LOOPBACK = 'D',
    NCT_STOP_POLLING = 'E',
    NCT_START_POLLING = 'F',
    NCT_SEND = 'I',
    NCT_COLLECT = 'J',
    NCT_POWER = 'K',

    NCT_STATUS = '3',
    NCT_ECHO = '4',
    NCT_READING = '8',
    NCT_END = '@',
    NCT_ACK = 0x06,
    NCT_NAK = 0x15,
    NCT_BLANK = '\r', /* not a code: a terminator with nothing before it */
};

enum nct_terminator {
    NCT_CRLF,
    NCT_CR,
};

struct nct_frame {
    unsigned unit;
    enum nct_code code;
    struct bytes data;
};

struct nct_status {
    unsigned units;
    bool has_connected;
    uint32_t connected; /* bit N for unit N */
};

/* The size of the frame at the front of a stream, or 0. `quiet` gives up on its terminator. */
size_t nct_frame_size(struct bytes input, enum nct_terminator terminator, bool quiet);
/* Whether it was given up on, so that what comes next may be its tail. */
bool nct_is_cut(struct bytes wire, enum nct_terminator terminator);
/* Reads a frame from the master. Returns NULL, or what is wrong with it. */
const char *nct_decode(struct bytes wire, enum nct_terminator terminator, struct nct_frame *frame);
/* The slave whose reading this claims to be, damaged or not; else 0. */
unsigned nct_reading_unit(struct bytes wire);
/* False unless the data of a 3 starts with a count. */
bool nct_decode_status(struct bytes data, struct nct_status *status);

void nct_encode(const struct nct_frame *frame, enum nct_terminator terminator,
                struct builder *output);
/* The host's ACK or NAK. */
void nct_encode_sign(enum nct_code sign, bool framed, enum nct_terminator terminator,
                     struct builder *output);
/* Loopback data that nct_decode() also knows when it is stuck to the end of a cut reading. */
void nct_encode_marker(uint32_t serial, struct builder *output);

/* `data` has passed nct_decode(). */
void nct_text_decode(struct bytes data, struct builder *utf8);
/* Returns NULL, or what keeps the text from being a frame's data. */
const char *nct_text_encode(struct bytes utf8, bool seven_bits, struct builder *data);
