/* The status page: its files, which are in page/, and the listings that it may ask for. */
#pragma once

#include <microhttpd.h>

#include "control/web/answers.h"

#define PAGE_LISTINGS "/show/"
#define PAGE_MAX_ROWS 100
#define PAGE_MAX_BYTES (4 * MIB)

/* The control socket's own lines. */
extern const struct answer_format page_format;

/* False if the page has no file at that path. */
bool page_write_file(const char *path, FILE *out, const char **type);

/* Makes a `show` of /show/WHAT and its arguments. No other command can come of it. */
bool page_request(const char *what, struct MHD_Connection *connection,
                  char request[static ANSWER_REQUEST_MAX], struct error *error);
