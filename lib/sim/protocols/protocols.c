/* The protocols of this build. meson.build defines SIM_WITH_NAME for each optional one. */
#include "dlep/draft14/dialect.h"
#include "sim/protocols/protocol.h"

extern const struct sim_protocol sim_stateless, sim_ipnd;

const struct sim_protocol *const sim_protocols[] = {
    [LINK_PROTOCOL_DLEP] = &(const struct sim_protocol){.default_port = DLEP_PORT},
    [LINK_PROTOCOL_DRAFT14] = &(const struct sim_protocol){.default_port = DRAFT14_PORT},
#ifdef SIM_WITH_STATELESS
    [LINK_PROTOCOL_STATELESS] = &sim_stateless,
#endif
#ifdef SIM_WITH_IPND
    [LINK_PROTOCOL_IPND] = &sim_ipnd,
#endif
};
