dlep-route(8)

# NAME

dlep-route - drive Linux's routing, FRR, BIRD and shaping from DLEP

# SYNOPSIS

*dlep-route* [*--name* _NAME_] [*--config* _FILE_] [*--check*] [*--set* _SECTION_._KEY_=_VALUE_]...

*dlep-route* [_OPTION_]... *show* [_TABLE_] [*--json*]

*dlep-route* [_OPTION_]... *flush*

# DESCRIPTION

*dlep-route* follows the feed of a *dlepgw*(8). With no settings it keeps a
neighbour entry for each destination's addresses and a route for each of its
subnets, by the cheapest link, on the interface that is named like the modem's
port.

Settings also make it give each neighbour an interface whose carrier follows the
link, pass costs to FRR and BIRD, shape each neighbour's traffic to its current
rate, and enforce pause and credit.

It changes only what it has made, and leaves that in place when it exits. It
needs *CAP_NET_ADMIN*, and for pause and credit *CAP_NET_RAW*.

# OPTIONS

*--name* _NAME_
	Follow the gateway with that *--name*.

*--config* _FILE_
	Read settings from a file in the form of *dlepgw.conf*(5). Other options win
	over it.

*--set* _SECTION_._KEY_=_VALUE_
	Change one setting.

*--check*
	Print the effective settings, and exit.

*--help*, *--help-markdown*
	List the settings with their defaults.

*--version*
	Print the version.

# COMMANDS

*show* [_TABLE_] [*--json*]
	Print what the running *dlep-route* has installed, and why. _TABLE_ is
	*routes*, *neighbors*, *interfaces*, *costs*, *shaping* or *credit*.

*flush*
	Remove all that a stopped *dlep-route* has left in place.

# SIGNALS

*SIGTERM* and *SIGINT* end it. *SIGHUP* is ignored: restart it to change a
setting.

# EXIT STATUS

0 after a signal, 1 after a failure, and 2 for a bad option or setting.

# FILES

_/etc/dlepgw/dlep-route.conf_
	The settings of _dlep-route.service_.

_/run/dlep-route/_
	The file for BIRD, and the ledger of credit.

# SEE ALSO

*dlepgw*(8), *ip-route*(8), *tc-htb*(8), *nft*(8),
_/usr/share/doc/dlepgw/route.md_, _/usr/share/doc/dlepgw/guide/routing.md_
