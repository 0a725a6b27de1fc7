/* --help, for all commands or for one. */
#pragma once

#include "vocabulary.h"

void help_print_all(void);
void help_print_command(const struct command *command);
