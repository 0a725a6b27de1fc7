/* Text files in the forms that editors save them in. */
#include "unit.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/textfile.h"

/* Gives the bytes `piece` at a time, and joins the lines, and any errors, with a | after each. */
static void check_pieces(const char *bytes, size_t length, size_t piece, const char *expected)
{
    char lines[2 * TEXTFILE_LINE_MAX] = "";
    struct textfile file;
    struct error error;
    int ends[2];

    assert_int_equal(pipe(ends), 0);
    textfile_start(&file, "f");
    for (enum textfile_result result; (result = textfile_next(&file, &error)) != TEXTFILE_END;) {
        size_t size = min_u64(piece, length);

        if (result != TEXTFILE_NEEDS_INPUT) {
            sprintf(strchr(lines, '\0'), "%s|", result == TEXTFILE_LINE ? file.text : error.text);
            continue;
        }
        assert_int_equal(size ? write(ends[1], bytes, size) : close(ends[1]), size);
        bytes += size;
        length -= size;
        assert_true(textfile_read(&file, ends[0], &error));
    }
    assert_string_equal(lines, expected);
    textfile_close(&file);
    close(ends[0]);
}

static void check(const char *bytes, size_t length, const char *expected)
{
    check_pieces(bytes, length, length, expected);
    check_pieces(bytes, length, 1, expected);
}

#define CHECK(literal, expected) check(literal, sizeof(literal) - 1, expected)

TEST(any_line_ending_ends_one_line)
{
    CHECK("a\nb\r\nc\rd", "a|b|c|d|");
    CHECK("a\r\n\r\n\nb\r\n", "a|||b|");
    CHECK("", "");
    CHECK("\n", "|");
}

TEST(each_unicode_encoding_becomes_utf8)
{
    CHECK("\xef\xbb\xbfx\xc3\xa9\n", "x\xc3\xa9|");
    CHECK("\xff\xfex\0\xe9\0\r\0\n\0\xac\x20", "x\xc3\xa9|\xe2\x82\xac|");
    CHECK("\xfe\xff\0x\xd8\x3d\xde\x00\0\n", "x\xf0\x9f\x98\x80|");
    CHECK("\xff\xfe\0\0x\0\0\0", "x|");
    CHECK("\0\0\xfe\xff\0\0\0x", "x|");
}

TEST(utf16_is_recognised_without_its_mark)
{
    CHECK("x\0y\0\n\0", "xy|");
    CHECK("\0x\0y\0\n", "xy|");
}

TEST(comments_and_outer_spaces_are_dropped)
{
    CHECK("# all\n  a\tb ; why\n\xc2\xa0x\xc2\xa0y\xe2\x80\x8b \n\x1a", "|a b|x y||");
    CHECK("a#b \"c # d\" # e", "a#b \"c # d\"|");
}

TEST(a_legacy_code_page_is_refused_except_in_a_comment)
{
    CHECK("x # caf\xe9\ncaf\xe9\ny\xc3",
          "x|f:2: this line is not valid Unicode; save the file as UTF-8|"
          "f:3: this line is not valid Unicode; save the file as UTF-8|");
}

TEST(broken_characters_are_refused)
{
    CHECK("\xc0\xaf", "f:1: this line is not valid Unicode; save the file as UTF-8|");
    CHECK("\xfe\xff\xd8\x3d\0x", "f:1: this line is not valid Unicode; save the file as UTF-8|");
    CHECK("xy\0z", "f:1: this line has a control character; is it a text file?|");
}

TEST(a_line_is_read_at_the_limit_and_refused_past_it)
{
    char line[TEXTFILE_LINE_MAX + 2] = "";

    memset(line, 'x', TEXTFILE_LINE_MAX + 1);
    check_pieces(line, strlen(line), sizeof(line), "f:1: this line is longer than 4096 bytes|");
    line[TEXTFILE_LINE_MAX] = '|';
    check_pieces(line, TEXTFILE_LINE_MAX, sizeof(line), line);
}

TEST(a_file_that_cannot_be_read_is_named)
{
    struct textfile file;
    struct error error;

    assert_false(textfile_open(&file, "/nonexistent/f", &error));
    assert_string_equal(error.text, "/nonexistent/f: No such file or directory");
    assert_false(textfile_open(&file, "/", &error));
    assert_string_equal(error.text, "/: Is a directory");
    assert_false(textfile_open(&file, "/dev/zero", &error));
    assert_string_equal(error.text, "/dev/zero: larger than 16 MiB");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_line_ending_ends_one_line),
        cmocka_unit_test(each_unicode_encoding_becomes_utf8),
        cmocka_unit_test(utf16_is_recognised_without_its_mark),
        cmocka_unit_test(comments_and_outer_spaces_are_dropped),
        cmocka_unit_test(a_legacy_code_page_is_refused_except_in_a_comment),
        cmocka_unit_test(broken_characters_are_refused),
        cmocka_unit_test(a_line_is_read_at_the_limit_and_refused_past_it),
        cmocka_unit_test(a_file_that_cannot_be_read_is_named),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
