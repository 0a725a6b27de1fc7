/* The items of RFC 8651, 9892 and 9893, from their figures, and a router that has them. */
#pragma once

#include "rig.h"

/* 4 KB for the rest; 2 KB for DSCP 46; 1 KB for DSCPs 10 and 12. */
#define QUEUES                                                                \
    "0017 0022 03 100000  0001 0005 00 000004 00  0001 0006 01 000002 01 b8 " \
    "0001 0007 02 000001 02 28 30 "
#define PAUSE(index) "0018 0001 " #index " "
#define RESTART(index) "0019 0001 " #index " "

/* TID 1: FID 1 for any other DSCP, and FID 2 for DSCPs 46 and 10. */
#define CLASSES "001d 0014 0001 02 00  0001 0003 0001 00  0001 0005 0002 02 b8 28 "
#define WINDOW(fid, bytes, max) "001e 0010 " #fid " 0000 000000000000" #bytes " 00 00" #max " "
#define TID(tid) "001f 0002 " #tid " "
#define GRANT(fid, bytes) "0020 000c " #fid " 0000 000000000000" #bytes " "
#define LEFT(fid, bytes) "0021 000c " #fid " 0000 000000000000" #bytes " "
#define REQUEST(fid) "0022 0002 " #fid " "
#define WINDOWS WINDOW(0001, 0100, 1000) WINDOW(0002, 0000, 0200)

#define WITH_PAUSE "0006 0002 0002 "
#define WITH_DIFFSERV "0006 0002 0006 "
#define WITH_ETHERNET "0006 0002 0005 "
#define WITH_BOTH_CREDITS "0006 0004 0005 0006 "

static inline struct rig *flow_offering(enum dlep_role role, unsigned tolerances)
{
    return rig_offering(role, &(struct dlep_offer){.extensions = DLEP_FLOW_EXTENSIONS}, tolerances);
}

static inline struct rig *flow_router(const char *items)
{
    return rig_opened(flow_offering(DLEP_ROUTER, 0), 2, WELCOME, items);
}

/* The session ends with that status, and a cause that has these words. Frees the rig. */
static inline void expect_status(struct rig *rig, unsigned type, const char *items, unsigned status,
                                 const char *words)
{
    forget_record(rig);
    feed(rig, type, items);
    if (!strstr(rig->fault.text, words))
        fail_msg("'%s' lacks '%s'", rig->fault.text, words);
    expect_terminated(rig, status);
}

static inline void expect_invalid(struct rig *rig, unsigned type, const char *items,
                                  const char *words)
{
    expect_status(rig, type, items, 130, words);
}
