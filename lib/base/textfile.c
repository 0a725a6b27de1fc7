/* Finds a file's encoding, and decodes and cleans one line at a time. */
#include "base/textfile.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "base/bytes.h"

#define READ_BYTES (16 * KIB)
#define INVALID UINT32_MAX /* in the place of a character */
#define LAST_CHARACTER 0x10ffff
#define HIGH_SURROGATE 0xd800
#define LOW_SURROGATE 0xdc00
#define SURROGATE_BITS 10
#define BYTE_ORDER_MARK 0xfeff

/* A line while it is decoded. */
struct line {
    struct writer text;
    bool quoted;
    bool in_comment;
    const char *problem;
};

void textfile_start(struct textfile *file, const char *name)
{
    *file = (struct textfile){.name = name};
}

void textfile_close(struct textfile *file)
{
    queue_clear(&file->raw);
}

bool textfile_prefix_error(const struct textfile *file, struct error *error)
{
    return error_prefix(error, "%s:%u", file->name, file->line);
}

bool textfile_read(struct textfile *file, int fd, struct error *error)
{
    uint8_t bytes[READ_BYTES];
    ssize_t length = read(fd, bytes, sizeof(bytes));

    if (length < 0 && (errno == EINTR || errno == EAGAIN))
        return true;
    if (length < 0)
        return error_set(error, "%s: %s", file->name, strerror(errno));
    if (file->raw.length + (size_t)length > TEXTFILE_BYTES_MAX)
        return error_set(error, "%s: larger than %u MiB", file->name,
                         (unsigned)(TEXTFILE_BYTES_MAX / MIB));
    file->ended = length == 0;
    return file->ended || queue_append(&file->raw, bytes, length) ||
           error_set(error, "%s: out of memory", file->name);
}

bool textfile_open(struct textfile *file, const char *path, struct error *error)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        return error_set(error, "%s: %s", path, strerror(errno));
    textfile_start(file, path);
    while (!file->ended && textfile_read(file, fd, error))
        ;
    close(fd);
    if (!file->ended)
        textfile_close(file);
    return file->ended;
}

/* Without a mark, the zero bytes of a first character in ASCII give a wide encoding away. */
static bool detect_encoding(struct textfile *file)
{
    uint8_t head[4] = {' ', ' ', ' ', ' '};

    if (file->raw.length > 0)
        memcpy(head, queue_data(&file->raw), min_u64(file->raw.length, sizeof(head)));

    uint16_t first = load_be16(head);
    bool big = head[0] == 0 || first == BYTE_ORDER_MARK;
    bool wide = big || head[1] == 0 || first == __builtin_bswap16(BYTE_ORDER_MARK);

    if (!file->ended && file->raw.length < (wide ? sizeof(head) : sizeof(first)))
        return false;
    file->big_endian = big;
    file->unit_bytes = !wide ? 1 : first == 0 || load_be16(head + 2) == 0 ? 4 : 2;
    return true;
}

static uint32_t load_unit(const struct textfile *file, const uint8_t *at)
{
    uint32_t unit = load_be(at, file->unit_bytes);

    return file->big_endian ? unit : __builtin_bswap32(unit) >> (32 - 8 * file->unit_bytes);
}

/* Each decoder returns the bytes that it took, or zero when it needs more. */
static size_t decode_utf8(struct span in, uint32_t *code)
{
    static const uint32_t smallest[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
    size_t length = __builtin_clz(~((uint32_t)in.data[0] << 24)); /* the leading one bits */

    *code = length == 0 ? in.data[0] : INVALID;
    if (length < 2 || length >= ARRAY_SIZE(smallest))
        return 1;

    uint32_t value = in.data[0] & 0x7f >> length;

    for (size_t i = 1; i < length; i++) {
        if (i == in.length)
            return 0;
        if (in.data[i] >> 6 != 2)
            return i;
        value = value << 6 | (in.data[i] & 0x3f);
    }
    if (value >= smallest[length])
        *code = value;
    return length;
}

static bool is_surrogate(uint32_t code, uint32_t half)
{
    return code >> SURROGATE_BITS == half >> SURROGATE_BITS;
}

static size_t decode_wide(const struct textfile *file, struct span in, uint32_t *code)
{
    size_t unit = file->unit_bytes;

    if (in.length < unit)
        return 0;
    *code = load_unit(file, in.data);
    if (unit != sizeof(uint16_t) || !is_surrogate(*code, HIGH_SURROGATE))
        return unit;
    if (in.length < 2 * unit)
        return 0;

    uint32_t low = load_unit(file, in.data + unit);

    if (!is_surrogate(low, LOW_SURROGATE))
        return unit;
    *code = 0x10000 + ((*code - HIGH_SURROGATE) << SURROGATE_BITS) + (low - LOW_SURROGATE);
    return 2 * unit;
}

static size_t decode(const struct textfile *file, size_t at, uint32_t *code)
{
    struct span in = {queue_data(&file->raw) + at, file->raw.length - at};
    size_t length = file->unit_bytes == 1 ? decode_utf8(in, code) : decode_wide(file, in, code);

    if (length == 0 && file->ended) {
        *code = INVALID;
        return in.length;
    }
    return length;
}

static void encode_utf8(struct writer *out, uint32_t code)
{
    unsigned trailing = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
    unsigned lead = trailing ? 0xff80 >> trailing : 0;

    writer_be(out, lead | code >> 6 * trailing, 1);
    while (trailing-- > 0)
        writer_be(out, 0x80 | (code >> 6 * trailing & 0x3f), 1);
}

static bool is_space(uint32_t code)
{
    return code == ' ' || code == '\t' || code == '\f' || code == 0xa0 ||
           (code >= 0x2000 && code <= 0x200a) || code == 0x202f || code == 0x3000;
}

/* A mark can be anywhere in files that were joined. DOS ends a file with Control-Z. */
static bool is_invisible(uint32_t code)
{
    return code == BYTE_ORDER_MARK || code == 0x200b || code == 0x2060 || code == 0x1a;
}

static void line_add(struct line *line, uint32_t code)
{
    struct writer *text = &line->text;
    bool after_space = text->length == 0 || text->data[text->length - 1] == ' ';

    if ((code == '#' || code == ';') && after_space && !line->quoted)
        line->in_comment = true;
    if (line->in_comment || is_invisible(code) || (is_space(code) && text->length == 0))
        return;
    line->quoted ^= code == '"';
    if (is_space(code))
        encode_utf8(text, ' ');
    else if (code < ' ')
        line->problem = "this line has a control character; is it a text file?";
    else if (code > LAST_CHARACTER || is_surrogate(code, HIGH_SURROGATE) ||
             is_surrogate(code, LOW_SURROGATE))
        line->problem = "this line is not valid Unicode; save the file as UTF-8";
    else
        encode_utf8(text, code);
}

static enum textfile_result line_finish(struct textfile *file, struct line *line,
                                        struct error *error)
{
    size_t length = line->text.length;

    while (length > 0 && file->text[length - 1] == ' ')
        length--;
    file->text[length] = '\0';
    file->line++;
    if (line->problem)
        error_format(error, "%s", line->problem);
    else if (line->text.overflow)
        error_format(error, "this line is longer than %d bytes", TEXTFILE_LINE_MAX);
    else
        return TEXTFILE_LINE;
    textfile_prefix_error(file, error);
    return TEXTFILE_ERROR;
}

enum textfile_result textfile_next(struct textfile *file, struct error *error)
{
    struct line line = {.text = writer_on(file->text, TEXTFILE_LINE_MAX)};
    bool any = false;

    if (file->unit_bytes == 0 && !detect_encoding(file))
        return TEXTFILE_NEEDS_INPUT;
    for (size_t at = 0; at < file->raw.length;) {
        uint32_t code = INVALID;
        size_t length = decode(file, at, &code);
        bool ends_crlf = at == 0 && code == '\n' && file->after_cr;

        if (length == 0)
            break;
        at += length;
        if (ends_crlf)
            continue;
        if (code == '\n' || code == '\r') {
            file->after_cr = code == '\r';
            queue_consume(&file->raw, at);
            return line_finish(file, &line, error);
        }
        line_add(&line, code);
        any = true;
    }
    if (!file->ended)
        return TEXTFILE_NEEDS_INPUT;
    queue_clear(&file->raw);
    return any ? line_finish(file, &line, error) : TEXTFILE_END;
}
