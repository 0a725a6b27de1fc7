/* Column widths and padding. */
#include "output/grid.h"

#include <stdio.h>
#include <stdlib.h>

#define GAP 2
#define NOTE_INDENT 4
#define ELLIPSIS "..."
#define NARROWEST_CUT 9 /* with less room than this, the last column is left out */

struct grid {
    const struct grid_column *columns;
    unsigned column_count;
    unsigned widths[GRID_MAX_COLUMNS]; /* zero hides a column */
    unsigned screen_width;
    uint64_t row_count;
    struct grid_row sample[GRID_SAMPLE_ROWS];
};

struct grid *grid_open(const struct grid_column *columns, bool cut_last)
{
    struct grid *grid = calloc(1, sizeof(*grid));

    if (!grid)
        return NULL;
    grid->columns = columns;
    grid->screen_width = cut_last ? format_screen_width() : UINT16_MAX;
    while (columns[grid->column_count].title)
        grid->column_count++;
    return grid;
}

static void print_cut(const char *text, unsigned room)
{
    if (room >= strlen(ELLIPSIS))
        printf("%.*s" ELLIPSIS, (int)format_fit(text, room - strlen(ELLIPSIS)), text);
}

static void print_row(const struct grid *grid, const struct grid_row *row)
{
    unsigned cursor = 0, start = 0; /* where the line has got to, and where the column begins */

    for (unsigned i = 0; i < grid->column_count; i++) {
        const char *text = row->cells[i].text;
        unsigned width = format_width(text), at = start;

        if (grid->widths[i] == 0)
            continue;
        start += grid->widths[i] + GAP;
        if (width == 0)
            continue;
        if (grid->columns[i].right && width < grid->widths[i])
            at += grid->widths[i] - width;
        if (cursor > 0 && at <= cursor)
            at = cursor + 1;
        printf("%*s", at - cursor, "");
        if (i + 1 == grid->column_count && at + width > grid->screen_width)
            print_cut(text, grid->screen_width - min_u64(at, grid->screen_width));
        else
            fputs(text, stdout);
        cursor = at + width;
    }
    putchar('\n');
    for (unsigned i = 0; i < GRID_MAX_NOTES; i++) {
        if (row->notes[i].text[0]) {
            printf("%*s", NOTE_INDENT, "");
            format_print_wrapped(row->notes[i].text, NOTE_INDENT);
        }
    }
}

static void print_sample(struct grid *grid, bool is_whole)
{
    struct grid_row titles = {0};
    unsigned start = 0;

    for (unsigned i = 0; i < grid->column_count; i++) {
        const char *usual = grid->columns[i].usual ?: "";
        unsigned width = 0;
        bool tells = false;

        for (uint64_t row = 0; row < grid->row_count; row++) {
            const char *text = grid->sample[row].cells[i].text;

            width = max_u64(width, format_width(text));
            tells |= strcmp(text, usual) != 0;
        }
        titles.cells[i] = phrase_of(grid->columns[i].title);
        if (!tells && (is_whole || grid->columns[i].rare) && grid->columns[i].optional)
            continue;
        width = max_u64(width, strlen(grid->columns[i].title));
        if (i + 1 == grid->column_count &&
            start + min_u64(width, NARROWEST_CUT) > grid->screen_width)
            continue;
        grid->widths[i] = width;
        start += width + GAP;
    }
    print_row(grid, &titles);
    for (uint64_t row = 0; row < grid->row_count; row++)
        print_row(grid, &grid->sample[row]);
}

void grid_add(struct grid *grid, const struct grid_row *row)
{
    if (grid->row_count == GRID_SAMPLE_ROWS)
        print_sample(grid, false);
    if (grid->row_count < GRID_SAMPLE_ROWS)
        grid->sample[grid->row_count] = *row;
    else
        print_row(grid, row);
    grid->row_count++;
}

uint64_t grid_close(struct grid *grid)
{
    uint64_t count = grid->row_count;

    if (count > 0 && count <= GRID_SAMPLE_ROWS)
        print_sample(grid, true);
    free(grid);
    return count;
}
