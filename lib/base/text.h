/* Numbers as people write them, and foreign bytes made safe to show. */
#pragma once

#include "base/bytes.h"

/* Decimal digits and nothing else. */
bool text_parse_u64(const char *text, uint64_t *value);

/* A decimal number, with a fraction if wanted, and one of us, ms, s or m. "0" needs no unit. */
bool text_parse_duration(const char *text, uint64_t *ns);

/* A decimal number, with a fraction if wanted, and optionally k, M or G (powers of 1000). */
bool text_parse_count(const char *text, uint64_t *value);

/* A decimal number up to 100, with or without %, in hundredths of a percent. */
bool text_parse_percent(const char *text, uint64_t *basis_points);

/* on, off, yes, no, true or false, in any letter case. */
bool text_parse_switch(const char *text, bool *on);

/* Pairs of hex digits in any letter case, appended to `out`. False too if they do not fit. */
bool text_parse_hex(const char *text, struct writer *out);

/* Two lower-case digits a byte, and a terminator, for which `out` has room. Returns `out`. */
char *text_hex(char *out, struct span bytes);

struct number_text {
    char text[32];
};

/* Exactly, in the form that text_parse_duration reads. */
struct number_text text_duration(uint64_t ns);

/*
 * Copies foreign bytes as a terminated UTF-8 string that is safe in logs, terminals and JSON.
 * Control characters, line separators, bidirectional overrides and bytes that are not UTF-8
 * become \xNN. What does not fit is cut between characters. Returns `out`.
 */
char *text_sanitize(char *out, size_t capacity, struct span text);
