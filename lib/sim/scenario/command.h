/* The scenario language of docs/dlepsim.md: one line is one command. */
#pragma once

#include <stdio.h>

#include "dlep/dlep.h"
#include "sim/setting.h"

#define SIM_LINE_ADDRESSES 64
#define SIM_PRIVATE_BYTES                                                  \
    1024 /* of a line's or a destination's private items, with their names \
          */

enum sim_verb {
    SIM_DO_NOTHING,
    SIM_DO_MODEM,
    SIM_DO_UP,
    SIM_DO_UPDATE,
    SIM_DO_FADE,
    SIM_DO_DOWN,
    SIM_DO_SESSION_UPDATE,
    SIM_DO_PAUSE,
    SIM_DO_RESTART,
    SIM_DO_GRANT,
    SIM_DO_REBOOT,
    SIM_DO_TERMINATE,
    SIM_DO_WAIT,
    SIM_DO_READY,
    SIM_DO_SYNC,
    SIM_DO_SET,
    SIM_DO_START,
    SIM_DO_STOP,
    /* These are the caller's to carry out. */
    SIM_DO_REPORT,
    SIM_DO_DIGEST,
    SIM_DO_TRUTH,
    SIM_DO_QUIT,
};

struct sim_command {
    enum sim_verb verb;
    uint32_t first_modem, modem_count;
    struct link_key key;
    uint64_t duration_ns;
    struct link_metrics metrics;
    struct dlep_address_change addresses[SIM_LINE_ADDRESSES];
    uint32_t address_count;
    bool potentially_direct;
    uint64_t credit; /* draft 14: bytes to grant */
    bool wants_credit;
    /* The private items' values as they are sent, in a list of attributes. */
    uint8_t privates[SIM_PRIVATE_BYTES];
    uint32_t private_bytes;
    uint8_t queues; /* a bit for each to pause or restart; none for all */
    uint16_t fid;   /* of a grant, whose bytes are `value` */
    bool has_bytes;
    const struct sim_setting *setting;
    uint64_t value;
    const char *path; /* points into the line; NULL for none */
};

static inline struct span sim_command_privates(const struct sim_command *command)
{
    return (struct span){command->privates, command->private_bytes};
}

/* `line` is trimmed and without its comment, as from textfile_next. It is cut up in place. */
bool sim_command_parse(char *line, const struct sim_config *config, struct sim_command *command,
                       struct error *error);

/* One line in plain spelling, which parses to the same command; nothing for an empty one. */
void sim_command_write(const struct sim_command *command, FILE *file);

/* flow.c reads and writes the words of pause, restart and grant, other than a MAC. */
bool sim_flow_parse(const char *word, struct sim_command *command, struct error *error);
void sim_flow_write(const struct sim_command *command, FILE *file);

/* Where a run of commands stands. All zero is its start, with the first modem chosen. */
struct sim_script {
    uint32_t first_modem, further_modems;
    /* Of the command under way. */
    bool begun;
    uint32_t modems_done;
    uint64_t rounds_left;
    uint64_t until_ns; /* when it goes on; if that has passed, it waits for the router */
};

enum sim_outcome {
    SIM_DONE,
    SIM_WAITING, /* call again with the same command, after the next sim_step */
    SIM_FAILED,
};

/* A command about a modem waits for its session, and for the responses that section 8 needs. */
enum sim_outcome sim_script_run(struct sim_script *script, struct sim *sim,
                                const struct sim_command *command, struct error *error);
