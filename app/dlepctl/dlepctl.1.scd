dlepctl(1)

# NAME

dlepctl - show and steer a running DLEP gateway

# SYNOPSIS

*dlepctl* [*--name* _NAME_] [*--json*] _COMMAND_ [_OPTION_]...

*dlepctl* *--nats* _URL_ [*--gateway* _KEY_] [*--json*] _COMMAND_ [_OPTION_]...

# DESCRIPTION

*dlepctl* talks to the *dlepgw*(8) of that name, by default *dlepgw*. It must run
as the gateway's user or in its group. A _MODEM_ is
_HOST_[*:*_PORT_][*%*_INTERFACE_], where _HOST_ is an IP address, or the name
that the settings give it. A _MAC_ may be followed by */*_LINK-ID_.
A _MAC_ is written as *02:00:24:00:00:01* or *0200.2400.0001*.
*dlepctl --help* lists every command and option, and *dlepctl help* _COMMAND_
describes one. Words may be in any letter case, and cut to a unique prefix.

# COMMANDS

*show status*, *show interfaces*
	The gateway at a glance, and its ports.

*show events* [*--since* _TIME_] [*--event* _LIST_] [*--follow*]
	What came up or went down, when, and why. *--modem* and *--mac* narrow it.

*show modems*, *show destinations*
	Sessions, with why others failed, and links as the modems report them.
	*--modem*, *--interface*, *--address*, *--where*, *--sort* and *--limit*
	choose the rows, and *--missing* the modems without a session. Cisco's
	*show dlep clients* and *show dlep neighbors* are the same.

*show neighbors*
	The DTN nodes that IPND has found, and their services.

*data* *sent*|*received*|*received-group* _IP_ [_EID_]
	Tell IPND of data that stands in for a beacon.

*show modem* _MODEM_, *show destination* _MAC_
	One in detail, with its last events, also if it is gone.

*show counters* [_TEXT_], *show config* [_TEXT_]
	The counters, or the settings in effect, whose names contain _TEXT_.

*watch* [*--once*] [*--graceful*]
	The feed as a controller sees it: its state, then its changes.

*top*
	Live rates and link quality. */* searches, and Enter shows a modem's links.

*capture* _FILE_
	Write the frames of a DPDK port (*--interface*) or of one *--modem* as
	pcapng, until *SIGINT*, *--timeout* or *--limit* frames (a million). *-* is
	standard output.

*request* _MODEM MAC METRIC_*=*_VALUE_...
	Ask the modem for *cdrr*, *cdrt* or *latency* on a link.

*announce* _MODEM MAC_ [_ADDRESS_]..., *down* _MODEM MAC_
	Declare or withdraw interest in a destination.

*update* _MODEM MAC_ *add*|*drop* _IP_...
	Send a destination's addresses to a modem of draft 14.

*session-update* _MODEM_ *add*|*drop* _IP_...
	Send the router's addresses and subnets.

*hop-control* _MODEM_ [_MAC_] *direct*|*terminate*|*suppress*|*reset*
	Change how the modem reaches a destination, or all, over several hops.

*credit* _MODEM_ _FID_|_MAC_ [*spent=*_N_] [*more*]
	Report the bytes spent of a credit window in all, and ask for more.

*add-modem* _MODEM_, *remove-modem* _MODEM_, *end-session* _MODEM_
	Connect to a modem, forget it, or end its session.

*setup-radio* _RADIO_ *up*|*down*, *setup-destination* _RADIO MAC_ [_IP_]...
	Keep telling a stateless radio's interface its status, or a destination
	behind the router. *show setups* lists these, and *clear setup* _RADIO_ [_MAC_] ends them.

*clear dampening*
	Forget flap penalties: all, or those of a *--modem* or *--mac*.

*clear lost*
	Stop listing lost modems: all, or a *--modem*.

*reload*
	Have the gateway read its settings again.

# THROUGH NATS

With *--nats* _URL_, *show modems*, *show destinations* and *show neighbors* read
every gateway's rows from the bucket that *dlep-nats*(1) keeps, and
*show gateways* gives the status of each. Other commands, and any with
*--gateway* _KEY_, are requests to one gateway, whose *dlep-nats* must allow them.
Without *--gateway*, it is the one that has a session with the _MODEM_. *watch*
and *top* need a local gateway.

*--bucket*, *--domain*, *--creds*, *--user*, *--password-file*, *--token-file*, *--tls*,
*--ca*, *--cert* and *--key* are as in *dlep-nats*(1), and *--prefix* is its
*requests.prefix*.

# ENVIRONMENT

*DLEPGW_DIR*
	The gateway's directory, if it is not _/dev/shm_.

# EXIT STATUS

0 done, 1 failed, 2 bad usage, 3 not found, 4 refused by the gateway, 5 timed
out, 6 cancelled, 7 declined by the modem.

# SEE ALSO

*dlepgw*(8), *dlep-nats*(1), _/usr/share/doc/dlepgw/dlepctl.md_
