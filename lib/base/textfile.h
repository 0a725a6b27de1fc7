/*
 * Line-oriented files as people save them: UTF-8, UTF-16 or UTF-32, with or without a byte-order
 * mark, and with LF, CRLF or CR. Lines come out as UTF-8, trimmed and without their comments.
 *
 * A comment starts at a # or ; that begins the line or follows a space, outside double quotes.
 * Tabs and no-break spaces become spaces, and characters without width are dropped.
 */
#pragma once

#include "base/error.h"
#include "base/queue.h"

#define TEXTFILE_LINE_MAX 4096        /* bytes of a line, its comment aside */
#define TEXTFILE_BYTES_MAX (16 * MIB) /* read and not yet decoded */

enum textfile_result {
    TEXTFILE_LINE,
    TEXTFILE_END,
    TEXTFILE_NEEDS_INPUT, /* the next line is not complete: call textfile_read */
    TEXTFILE_ERROR,       /* this line cannot be read; the next call goes on after it */
};

struct textfile {
    const char *name; /* must outlive the file */
    unsigned line;    /* the number of the last one returned, from 1 */
    struct queue raw;
    uint8_t unit_bytes; /* of the encoding; zero until it is known */
    bool big_endian;
    bool after_cr;
    bool ended;
    char text[TEXTFILE_LINE_MAX + 1];
};

/* Reads a whole file, so that textfile_next never needs input. A failure needs no textfile_close.
 */
bool textfile_open(struct textfile *file, const char *path, struct error *error);

/* For input that arrives in pieces, from textfile_read. */
void textfile_start(struct textfile *file, const char *name);

/* One read(2), which may also find the end. */
bool textfile_read(struct textfile *file, int fd, struct error *error);

/* Puts the next line into `text`, where the caller may change it. Empty lines are returned too. */
enum textfile_result textfile_next(struct textfile *file, struct error *error);

/* Puts "name:line: " before the error, and is false. */
bool textfile_prefix_error(const struct textfile *file, struct error *error);

void textfile_close(struct textfile *file);
