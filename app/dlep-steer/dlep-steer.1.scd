dlep-steer(1)

# NAME

dlep-steer - send each DLEP destination's traffic to its best modem

# SYNOPSIS

*dlep-steer* *--config* _FILE_ [_OPTION_]...

*dlep-steer* *--dlep-port* _MODEM_*=*_PORT_... [_OPTION_]...

# DESCRIPTION

*dlep-steer* is an OpenFlow 1.3 controller that follows the feed of a
*dlepgw*(8). In each switch that connects it keeps one flow per destination, to
the port behind which the best modem is. The flows stay when it ends, and the
next run takes them over. It needs os-ken.

# OPTIONS

*--config* _FILE_
	Read a settings file, which has the syntax of *dlepgw.conf*(5). Every
	other option wins over it.

*--set* _SECTION_*.*_KEY_*=*_VALUE_
	Give one setting. This wins over every other option.

*--check*
	Print the effective settings, and start nothing.

*--name* _NAME_
	Follow the gateway with that name.

*--dlep-port* _MODEM_*=*_PORT_
	Name the switch port that leads to a modem. It may be repeated.

*--verbose*
	Log each change of a flow.

*--help* lists the further *--dlep-* options and os-ken's own.

# EXIT STATUS

It is 0 after SIGTERM or SIGINT, 1 for a bad setting or a failure, and 2 for an
unknown option.

# FILES

_/etc/dlepgw/dlep-steer.conf_
	The settings of _dlep-steer.service_.

# SEE ALSO

*dlepgw*(8), *dlepgw.conf*(5), _/usr/share/doc/dlepgw/sdn.md_
