/*
 * Prints an aligned table of any length in bounded memory: the first rows are held back to learn
 * the widths, and the rest stream past.
 */
#pragma once

#include "output/format.h"

#define GRID_MAX_COLUMNS 15
#define GRID_SAMPLE_ROWS 1024
#define GRID_MAX_NOTES 2

struct grid_column {
    const char *title; /* NULL ends the list */
    bool right;        /* aligned to the right */
    bool optional;     /* left out if the whole table is in the sample and has nothing in it */
    bool rare;         /* and also in a longer table, if the sample has nothing in it */
    const char *usual; /* a cell that counts as nothing there, or NULL */
};

struct grid_row {
    struct phrase cells[GRID_MAX_COLUMNS];
    struct phrase notes[GRID_MAX_NOTES]; /* paragraphs under the row, unless empty */
};

struct grid;

/* With `cut_last`, the last column gives way to the screen's edge. NULL if memory is short. */
struct grid *grid_open(const struct grid_column *columns, bool cut_last);

void grid_add(struct grid *grid, const struct grid_row *row);

/* Prints what is held back, frees the grid, and returns how many rows there were. */
uint64_t grid_close(struct grid *grid);
