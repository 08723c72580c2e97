/* A text file as editors save it, turned into UTF-8. */
#pragma once

#include "problems.h"

/* Takes UTF-8, UTF-16 and Shift_JIS, with or without a byte-order mark. The result has LF line
 * ends and no mark; the caller frees it. NULL after adding a problem. */
char *encoding_decode(struct bytes file, struct problems *problems);
