dlepgw(8)

# NAME

dlepgw - kernel-bypass DLEP gateway

# SYNOPSIS

*dlepgw* *--interface* _PORT_ *--address* _CIDR_ [_OPTION_]... [*--* _EAL ARGUMENTS_]

*dlepgw* *--config* _FILE_ [_OPTION_]... [*--* _EAL ARGUMENTS_]

# DESCRIPTION

*dlepgw* is the router side of DLEP (RFC 8175). It finds modems, keeps their
sessions, dampens what they report about their links, and publishes the result
in shared memory for libdlepfeed. It runs in the foreground and logs to standard
error. Settings switch on the RFC's extensions, DLEP draft 14, stateless DLEP
and DTN neighbour discovery (IPND).

# OPTIONS

*--config* _FILE_
	Read settings from a file; see *dlepgw.conf*(5). Other options win over it.

*--interface* _PORT_
	Serve a Linux interface, a PCI address, or a DPDK device such as
	*net_memif0,role=server*. It may be repeated. For a Linux interface the
	gateway chooses between AF_XDP and af_packet, unless *xdp:* or *packet:* comes
	before the name.

*--vlan* _ID_, *--address* _CIDR_
	The VLAN, and the gateway's own address, on the port before it.

*--modem* _HOST_[*:*_PORT_][*%*_INTERFACE_]
	Connect to a modem without waiting for its offer.
	_HOST_ is an IP address, not a name.

*--profile* _NAME_
	Set all that a known modem needs: *oonf*, *ll-dlep*, *emane*, *cisco-sim*,
	*freertr*, *asmie* or *dlepard*. For one port, prefix or modem, use
	*--set port.*_NAME_*.profile=*_NAME_ or *--set modem.*_HOST_*.profile=*_NAME_.

*--tolerate* _LIST_
	Accept these departures from the RFC, or *all*.

*--io* *dpdk*|*kernel*
	Use DPDK and the gateway's own TCP (the default), or kernel sockets.

*--workers* _N_
	The number of threads that share the sessions.

*--name* _NAME_
	Name the feed and the control socket. The default is *dlepgw*.

*--set* _SECTION_*.*_KEY_*=*_VALUE_
	Change any setting.

*--help-markdown*
	Print every setting with its default and range, as Markdown, and exit.

*--check*
	Print the effective settings and exit, touching no port.

*--help*, *--version*
	The help lists every setting with its default.

# SIGNALS

*SIGHUP* reloads the settings. *SIGTERM* and *SIGINT* end every session and exit.

# ENVIRONMENT

*DLEPGW_DIR*
	The directory of the feed and the control socket, instead of _/dev/shm_.

*NOTIFY_SOCKET*, *WATCHDOG_USEC*
	See *sd_notify*(3). The watchdog is fed only while every worker runs.

# FILES

_/dev/shm/dlepgw.NAME.feed_, _/dev/shm/dlepgw.NAME.sock_
	The feed and the control socket, for the gateway's user and group.

_/etc/dlepgw/dlepgw.conf_
	The settings of *dlepgw.service*.

_/var/lib/dlepgw/NAME.state_
	What that service remembers across a restart.

# EXIT STATUS

0 after a clean stop, 1 after a failure or for bad settings, 2 for bad usage.

# SEE ALSO

*dlepgw.conf*(5), *dlepctl*(1), *dlepsim*(1), _/usr/share/doc/dlepgw_
