/* Numbers and words as people write them, for every program, and foreign bytes made safe to show.
 */
#pragma once

#include "base/bytes.h"

/* Decimal digits and nothing else. */
bool text_parse_u64(const char *text, uint64_t *value);

/*
 * The next four take a decimal number, with a fraction if wanted, and then its unit, with or
 * without a space. They refuse a value that is not whole in the result's unit.
 */

/*
 * The units are ns, us, ms, s, m, h and d, or their longer names such as sec and hours, in any
 * letter case. Falling units add up, as in 1h30m. "0" needs no unit.
 */
bool text_parse_duration(const char *text, uint64_t *ns);

/* Optionally k, M, G or T, which are powers of 1000 in either letter case. */
bool text_parse_count(const char *text, uint64_t *value);

/* A count, and optionally bps, b/s, bit/s or the like. 10MB/s would be bytes, and is refused. */
bool text_parse_rate(const char *text, uint64_t *bits_per_s);

/* Up to 100, with or without %, in hundredths of a percent. */
bool text_parse_percent(const char *text, uint64_t *basis_points);

/* Whether the word can follow a number in any of those four. */
bool text_is_unit(const char *word, size_t length);

/* on, yes, true, enable, enabled or 1, or their opposites, in any letter case. */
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

/* The same, but with hours and days as well. */
struct number_text text_period(uint64_t ns);

/* Exactly, in the form that text_parse_count reads: 64k, 1500. */
struct number_text text_count(uint64_t value);

/* RFC 3339 in UTC, to the millisecond, of a time since 1970. */
struct number_text text_time(uint64_t wall_ns);

#define TEXT_NAME_MAX 32

/* A letter, and then letters, digits, dots, hyphens and underscores: so never an IP address. */
bool text_is_name(const char *text);

/* In lower case, and with - for _. */
static inline char text_fold(char letter)
{
    return (char)(letter == '_' ? '-' : letter >= 'A' && letter <= 'Z' ? letter | ' ' : letter);
}

/* Whether they are equal once folded. */
bool text_same_word(const char *a, const char *b);

/* How many letters lie between a spelling and the first 63 of a known name, once folded. */
size_t text_distance(const char *given, const char *known);

/*
 * Copies foreign bytes as a terminated UTF-8 string that is safe in logs, terminals and JSON.
 * Control characters, line separators, bidirectional overrides and bytes that are not UTF-8
 * become \xNN. What does not fit is cut between characters. Returns `out`.
 */
char *text_sanitize(char *out, size_t capacity, struct span text);
