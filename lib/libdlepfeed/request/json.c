/* A strict reader of JSON, in place and without allocation. */
#include "libdlepfeed/request/json.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define MAX_DEPTH 8
#define ASCII_DELETE 0x7f
#define ESCAPE_DIGITS 4

static char peek(char **at)
{
    *at += strspn(*at, " \t\r");
    return **at;
}

static bool take(char **at, const char *word)
{
    if (!peek(at) || strncmp(*at, word, strlen(word)) != 0)
        return false;
    *at += strlen(word);
    return true;
}

bool json_is_at_end(char **at)
{
    return !peek(at);
}

/* After a backslash. Returns the character's code, or -1. */
static long take_escape(char **at)
{
    static const char letters[] = "\"\\/bfnrt", meanings[] = "\"\\/\b\f\n\r\t";
    char letter = *(*at)++, digits[ESCAPE_DIGITS + 1] = "";
    const char *found = letter ? strchr(letters, letter) : NULL;

    if (found)
        return meanings[found - letters];
    if (letter != 'u' || strspn(*at, "0123456789abcdefABCDEF") < ESCAPE_DIGITS)
        return -1;
    memcpy(digits, *at, ESCAPE_DIGITS);
    *at += ESCAPE_DIGITS;
    return strtol(digits, NULL, 16);
}

bool json_take_string(char **at, const char **text)
{
    if (!take(at, "\""))
        return false;

    char *out = *at;

    *text = out;
    for (uint8_t byte; (byte = *(*at)++) != '"';) {
        long code = byte == '\\' ? take_escape(at) : byte;

        if (byte < ' ' || code < 0)
            return false;
        if (code < ' ' || code == ASCII_DELETE || (byte == '\\' && code > ASCII_DELETE))
            code = '?';
        *out++ = (char)code;
    }
    *out = '\0';
    return true;
}

bool json_take_u64(char **at, uint64_t *value)
{
    if (!isdigit((uint8_t)peek(at)) || (**at == '0' && isdigit((uint8_t)(*at)[1])))
        return false;
    for (*value = 0; isdigit((uint8_t) * *at); ++*at)
        if (__builtin_mul_overflow(*value, 10, value) ||
            __builtin_add_overflow(*value, **at - '0', value))
            return false;
    return true;
}

bool json_take_bool(char **at, bool *value)
{
    *value = take(at, "true");
    return *value || take(at, "false");
}

bool json_take_object(char **at, json_visitor *visit, void *context)
{
    const char *key;

    if (!take(at, "{"))
        return false;
    if (take(at, "}"))
        return true;
    do {
        if (!json_take_string(at, &key) || !take(at, ":") || !visit(at, key, context))
            return false;
    } while (take(at, ","));
    return take(at, "}");
}

bool json_take_array(char **at, json_visitor *visit, void *context)
{
    if (!take(at, "["))
        return false;
    if (take(at, "]"))
        return true;
    do {
        if (!visit(at, NULL, context))
            return false;
    } while (take(at, ","));
    return take(at, "]");
}

static bool skip_value(char **at, UNUSED const char *key, void *outer_depth)
{
    unsigned depth = *(unsigned *)outer_depth + 1;
    const char *text;
    char first = peek(at);

    if (first == '{')
        return depth <= MAX_DEPTH && json_take_object(at, skip_value, &depth);
    if (first == '[')
        return depth <= MAX_DEPTH && json_take_array(at, skip_value, &depth);
    if (first == '"')
        return json_take_string(at, &text);
    if (first != '-' && !isdigit((uint8_t)first))
        return take(at, "true") || take(at, "false") || take(at, "null");
    *at += strspn(*at, "0123456789+-.eE");
    return isdigit((uint8_t)(*at)[-1]);
}

bool json_skip(char **at)
{
    return skip_value(at, NULL, &(unsigned){0});
}
