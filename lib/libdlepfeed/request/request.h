/* The two lines of a request, as docs/control.md defines them. */
#pragma once

#include "libdlepfeed/reader/segment.h"

/* Returns 0 and a line to free, or a negated code. */
int request_compose(const struct dlepfeed_request *request, char **line, size_t *length,
                    struct dlepfeed_error *error);

/*
 * Reads a closing line, which is terminated in the place of its newline, and overwrites it.
 * Returns 0 and an answer to free, or the negated code of the failure that it reports.
 */
int answer_parse(char *line, struct dlepfeed_answer **answer, struct dlepfeed_error *error);
