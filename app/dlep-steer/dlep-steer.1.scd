dlep-steer(1)

# NAME

dlep-steer - send each DLEP destination's traffic to its best modem

# SYNOPSIS

*dlep-steer* *--dlep-port* _MODEM_*=*_PORT_... [_OPTION_]...

# DESCRIPTION

*dlep-steer* is an OpenFlow 1.3 controller that follows the feed of a
*dlepgw*(8). For each destination it keeps one flow, to the switch _PORT_ behind
which the best _MODEM_ is. It needs os-ken, and takes its options too.
*dlep-steer --help* lists them all.

# SEE ALSO

*dlepgw*(8), _/usr/share/doc/dlepgw/sdn.md_
