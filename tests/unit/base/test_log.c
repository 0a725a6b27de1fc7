/* The log, written into a pipe. */
#include "unit.h"

#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include "base/log.h"

TEST(a_line_stays_one_line_and_lower_levels_are_left_out)
{
    char text[200] = "";
    int fds[2];

    assert_int_equal(pipe(fds), 0);

    struct log *log = log_open(fds[1], "test", LOG_LEVEL_INFO);

    log_debug(log, "unseen");
    log_warning(log, "modem says %s", "hi\ntest: error: forged");
    log_close(log);
    assert_true(read(fds[0], text, sizeof(text) - 1) > 0);
    assert_string_equal(text, "test: warning: modem says hi\\x0atest: error: forged\n");
    close(fds[0]);
    close(fds[1]);
}

TEST(a_blocked_output_costs_lines_and_blocks_nobody)
{
    int fds[2];

    assert_int_equal(pipe(fds), 0);
    assert_true(fcntl(fds[1], F_SETPIPE_SZ, 4096) > 0);

    struct log *log = log_open(fds[1], "test", LOG_LEVEL_INFO);

    for (int i = 0; i < 5000; i++)
        log_info(log, "%700d", i);
    assert_in_range(log_dropped(log), 5000 - 2 * LOG_BUFFER_BYTES / 700 - 10, 4999);
    log_close(log);
    close(fds[0]);
    close(fds[1]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_line_stays_one_line_and_lower_levels_are_left_out),
        cmocka_unit_test(a_blocked_output_costs_lines_and_blocks_nobody),
    };

    signal(SIGPIPE, SIG_IGN); /* a blocked writer outlives its pipe */
    return cmocka_run_group_tests(tests, NULL, NULL);
}
