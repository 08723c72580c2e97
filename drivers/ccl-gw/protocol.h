/* Host Link, as the CCL-GW speaks it. A frame is ASCII, 131 characters at most:
 *
 *   @  unit (2 decimal)  header (2 letters)  text  FCS (2 hex)  *  CR
 *
 * The FCS is the XOR of everything before it.
 *
 *   header   text of the command                     text of the answer
 *   RD       first (4 decimal), count (4 decimal)    end code (2), words (4 hex each)
 *   WD       first (4 decimal), words (4 hex each)   end code (2)
 *   TS       anything but CR                         the same text
 *
 * A refusal holds only its end code. An unknown header gets end code 16, or from an Omron unit
 * the header IC and no text. The fields of RD and WD are laid out as Omron's: unconfirmed. */
#pragma once

#include "bytes.h"

#define CCL_GW_WORDS 48
#define CCL_GW_FRAME_WORDS 29
#define CCL_GW_FRAME_SIZE 131
#define CCL_GW_TEXT_SIZE 122

enum ccl_gw_code {
    CCL_GW_DONE = 0x00,
    CCL_GW_RUN_MODE = 0x01,
    CCL_GW_MONITOR_MODE = 0x02,
    CCL_GW_ADDRESS_OVER = 0x04,
    CCL_GW_TEST_MODE = 0x0B,
    CCL_GW_BAD_FCS = 0x13,
    CCL_GW_BAD_FORMAT = 0x14,
    CCL_GW_BAD_AREA = 0x15,
    CCL_GW_NO_COMMAND = 0x16,
    CCL_GW_TOO_LONG = 0x18,
};

/* What an end code blames. */
enum ccl_gw_cause {
    CCL_GW_BY_NOTHING,
    CCL_GW_BY_UNIT,  /* its mode or make: other words would fare no better */
    CCL_GW_BY_RANGE, /* perhaps only some of the words */
    CCL_GW_BY_NOISE,
};

enum ccl_gw_verb {
    CCL_GW_READ,
    CCL_GW_WRITE,
    CCL_GW_TEST,
};

/* A command, and the words of its answer. */
struct ccl_gw_command {
    unsigned unit;
    enum ccl_gw_verb verb;
    unsigned first;
    unsigned count;
    uint16_t words[CCL_GW_FRAME_WORDS];
    struct bytes text; /* of a test; borrowed */
};

/* The size of the frame or the junk at the front of a stream; 0 if more must come. */
size_t ccl_gw_frame(struct bytes input);
/* Whom a frame, however damaged, is for or from. False for junk. */
bool ccl_gw_unit(struct bytes frame, unsigned *unit);
const char *ccl_gw_code_meaning(unsigned code);
enum ccl_gw_cause ccl_gw_code_cause(unsigned code);

/* False if the command does not fit a frame. */
bool ccl_gw_encode_command(const struct ccl_gw_command *command, struct builder *frame);
/* Returns NULL if the frame answers the command, and then gives its end code and fills in the
 * words that were read. Otherwise returns why not. */
const char *ccl_gw_decode_answer(struct bytes frame, struct ccl_gw_command *command,
                                 unsigned *code);

/* The end code that a frame earns from a unit with 48 words. */
enum ccl_gw_code ccl_gw_decode_command(struct bytes frame, struct ccl_gw_command *command);
/* The answer to a command that was carried out. */
void ccl_gw_encode_answer(const struct ccl_gw_command *command, struct builder *frame);
/* The refusal of any frame that ccl_gw_unit() takes. */
void ccl_gw_encode_refusal(struct bytes refused, enum ccl_gw_code code, struct builder *frame);
