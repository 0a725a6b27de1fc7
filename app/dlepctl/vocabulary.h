/* The commands by name. A word may be in any letter case, and cut to a prefix that is unique. */
#pragma once

#include "command.h"

struct command {
    const char *name; /* up to three words */
    const char *operands;
    int least, most;  /* operands */
    unsigned options; /* those that it takes */
    command_run *run;
    const char *help;
};

extern const struct command commands[]; /* up to one without a name */

/* Finds the command that `*words` start with, and steps over its name. */
const struct command *vocabulary_find(char ***words, struct error *error);

/* Puts those operands in lower case that are keywords, such as `add`. */
void vocabulary_fold_keywords(char **words);
