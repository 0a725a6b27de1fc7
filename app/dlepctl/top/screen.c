/* The layout of `top`. */
#include "top/screen.h"

#include <curses.h>
#include <inttypes.h>
#include <langinfo.h>
#include <stdlib.h>
#include <unistd.h>

#include "output/format.h"

#define HEADER_LINES 4
#define FOOTER_LINES 1
#define SPARK_LEVELS 8
#define QUALITY_STEPS 101
#define NAME_WIDTH_LIMIT 38 /* unless the screen is wider than the usual */
#define USUAL_COLUMNS 80
#define ESCAPE_DELAY_MS 50
#define CELLS " %5s %8s %7s %4s  "

bool screen_open(struct screen *screen, struct error *error)
{
    if (!isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO))
        return error_set(error, "top needs a terminal; in a script use `watch` or `show`");
    *screen = (struct screen){.terminal = newterm(NULL, stdout, stdin)};
    if (!screen->terminal)
        return error_set(error, "top does not know this terminal; check $TERM");
    cbreak();
    noecho();
    nodelay(stdscr, TRUE);
    keypad(stdscr, TRUE);
    set_escdelay(ESCAPE_DELAY_MS);
    curs_set(0);
    return true;
}

void screen_close(struct screen *screen)
{
    endwin();
    delscreen(screen->terminal);
}

size_t screen_page_rows(void)
{
    return LINES > HEADER_LINES + FOOTER_LINES ? LINES - HEADER_LINES - FOOTER_LINES : 1;
}

/* Never into the next line, and never into the last column, where the cursor would wrap. */
static void put(struct phrase text)
{
    addnstr(text.text, (int)format_fit(text.text, COLS - 1 - getcurx(stdscr)));
}

static void draw_summary(const struct summary *summary)
{
    move(0, 0);
    attron(A_BOLD);
    put(phrase_printf("%s: %" PRIu64 " modems, %" PRIu64 " links", summary->name, summary->modems,
                      summary->links));
    if (summary->trouble)
        put(phrase_printf("   %s", summary->trouble));
    else
        put(phrase_printf("; %" PRIu64 " modems missing, %" PRIu64 " links suppressed",
                          summary->missing, summary->suppressed));
    attroff(A_BOLD);
    move(1, 0);
    put(phrase_printf("In: %s messages/s   Published: %s ups/s, %s updates/s, %s downs/s",
                      summary->has_messages_in ? format_count(summary->messages_in).text : "-",
                      format_count(summary->ups).text, format_count(summary->updates).text,
                      format_count(summary->downs).text));
}

static struct phrase name_of(const struct trend *trend, const struct scope *scope)
{
    struct phrase modem =
        format_modem(ip_addr_text(&trend->modem.addr).text, trend->modem.port, trend->interface);
    struct phrase id = phrase_printf("%s%s", trend->link_id.length ? "/" : "",
                                     dlepfeed_link_id_text(&trend->link_id).text);
    const char *at = trend->radio[0] ? "@" : "";

    if (trend->mac.length && !scope->mac.length)
        return phrase_printf("%s%s%s%s", dlepfeed_mac_text(&trend->mac).text, id.text, at,
                             trend->radio);
    return phrase_printf("%s%s%s%s%s%s", trend->name, trend->name[0] ? " " : "", trend->radio, at,
                         modem.text, id.text);
}

static struct phrase mean(enum link_metric metric, double sum, uint32_t count)
{
    if (count == 0)
        return phrase_of("-");
    return format_metric(metric, sum / count < 0x1p64 ? (uint64_t)(sum / count) : UINT64_MAX);
}

static void draw_sparkline(const struct trend *trend)
{
    static const char *const blocks[SPARK_LEVELS] = {"▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};
    static const char *const plain[SPARK_LEVELS] = {"_", ".", ":", "-", "=", "+", "*", "#"};
    const char *const *levels = strcmp(nl_langinfo(CODESET), "UTF-8") == 0 ? blocks : plain;

    for (int age = (int)min_u64(COLS - 1 - getcurx(stdscr), TREND_SAMPLES) - 1; age >= 0; age--) {
        unsigned level = trend->quality[age] * SPARK_LEVELS / QUALITY_STEPS;

        addstr(level < SPARK_LEVELS ? levels[level] : " ");
    }
}

static void draw_trend(const struct trend *trend, const struct scope *scope, int name_width)
{
    struct phrase count = trend->mac.length ? phrase_of("up") : format_count(trend->links);

    if (!trend->up && trend->trouble[0]) {
        put(phrase_printf("%-*.*s  down %s", name_width, name_width, name_of(trend, scope).text,
                          trend->trouble));
        return;
    }
    put(phrase_printf("%-*.*s" CELLS, name_width, name_width, name_of(trend, scope).text,
                      trend->up ? count.text : "down",
                      mean(LINK_CDRR, trend->cdrr_sum, trend->cdrr_links).text,
                      mean(LINK_LATENCY, trend->latency_sum, trend->latency_links).text,
                      mean(LINK_RLQR, trend->quality_sum, trend->rated_links).text));
    draw_sparkline(trend);
}

/* Moves those that the search finds to the front, in their order, and returns how many. */
static size_t find_rows(const struct screen *screen, struct trends *trends)
{
    size_t count = 0;

    for (size_t i = 0; i < trends->map.count; i++) {
        struct trend *trend = trends->order[i];

        if (!screen->search[0] || strcasestr(name_of(trend, &trends->scope).text, screen->search)) {
            trends->order[i] = trends->order[count];
            trends->order[count++] = trend;
        }
    }
    return count;
}

static void follow_choice(struct screen *screen, const struct trends *trends, size_t total,
                          size_t count)
{
    screen->chosen_row = min_u64(screen->chosen_row, total - (total > 0));
    screen->first_row = min_u64(min_u64(screen->first_row, screen->chosen_row), total - count);
    if (total > 0 && screen->chosen_row >= screen->first_row + count)
        screen->first_row = screen->chosen_row + 1 - count;
    screen->has_modem = total > 0 && !trends->of_links;
    if (!screen->has_modem)
        return;

    const struct trend *chosen = trends->order[screen->chosen_row];

    screen->modem = (struct scope){.modem = chosen->modem};
    memcpy(screen->modem.interface, chosen->interface, sizeof(chosen->interface));
}

static void draw_footer(const struct screen *screen, size_t total, size_t count)
{
    move(LINES - 1, 0);
    put(phrase_printf("%zu-%zu of %zu, %s   ", screen->first_row + (count > 0),
                      screen->first_row + count, total,
                      screen->by_name ? "by name" : "worst first"));
    if (screen->is_typing || screen->search[0])
        put(phrase_printf("/%s%s   ", screen->search, screen->is_typing ? "_" : ""));
    if (screen->is_typing)
        put(phrase_of("Enter: keep  Esc: clear"));
    else
        put(phrase_printf("/: search  %ss: order  q: quit", screen->is_inside   ? "Esc: back  "
                                                            : screen->has_modem ? "Enter: links  "
                                                                                : ""));
}

void screen_draw(struct screen *screen, const struct summary *summary, struct trends *trends)
{
    const char *title = trends->of_links && !trends->scope.mac.length ? "MAC" : "MODEM";
    unsigned name_width = strlen(title);

    trends_sort(trends, screen->by_name);

    const size_t total = find_rows(screen, trends), count = min_u64(total, screen_page_rows());

    follow_choice(screen, trends, total, count);

    struct trend **rows = trends->order + screen->first_row;

    for (size_t i = 0; i < count; i++)
        name_width = max_u64(name_width, format_width(name_of(rows[i], &trends->scope).text));
    name_width =
        min_u64(name_width, NAME_WIDTH_LIMIT + max_u64(COLS, USUAL_COLUMNS) - USUAL_COLUMNS);
    erase();
    draw_summary(summary);
    if (screen->is_inside && move(HEADER_LINES - 2, 0) != ERR)
        put(phrase_printf("Links of %s",
                          format_modem(ip_addr_text(&screen->modem.modem.addr).text,
                                       screen->modem.modem.port, screen->modem.interface)
                              .text));
    move(HEADER_LINES - 1, 0);
    put(phrase_printf("%-*s" CELLS "HISTORY", name_width, title,
                      trends->of_links ? "STATE" : "LINKS", "RX", "LATENCY", "QUAL"));
    mvchgat(HEADER_LINES - 1, 0, -1, A_REVERSE, 0, NULL);
    for (size_t i = 0; i < count; i++)
        if (move(HEADER_LINES + (int)i, 0) != ERR)
            draw_trend(rows[i], &trends->scope, (int)name_width);
    if (count > 0)
        mvchgat(HEADER_LINES + (int)(screen->chosen_row - screen->first_row), 0, (int)name_width,
                A_REVERSE, 0, NULL);
    draw_footer(screen, total, count);
    refresh();
}
