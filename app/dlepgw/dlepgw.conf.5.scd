dlepgw.conf(5)

# NAME

dlepgw.conf - settings of the DLEP gateway

# DESCRIPTION

The file has *[*_SECTION_*]* headers and _KEY_ *=* _VALUE_ lines. *dlepgw --help*
lists every setting as _SECTION_*.*_KEY_, with its default and its meaning.

A *#* or *;* at the start of a line, or after a space, begins a comment, except
between double quotes. Letter case and indentation do not matter. Times take
*us*, *ms*, *s*, *m*, *h* or *d*; switches take *on* or *off*; a list goes on one line, with
commas. A relative path starts at this file's directory.

# PORTS AND MODEMS

*[port* _NAME_*]*
	Serves a port. Its keys are *device* (by default _NAME_), *vlan*, *address*,
	and the settings that the help marks with [port].

*[modem* _HOST_[*:*_PORT_][*%*_INTERFACE_]*]*
	_HOST_ is an IP address, not a name.
	Applies to the modems that match. Its keys are *name*, *connect*, to connect
	without waiting for an offer, and the settings that the help marks with [modem].

*[modem* _PREFIX_[*%*_INTERFACE_]*]*
	The same for all modems in a prefix, without *connect*.

There a key stands without its section, except for TLS, dampening and
hysteresis: *tolerate*, *tls.mode*, *dampening.enabled*. The narrowest scope wins.

# PROFILES

*profile* names a known modem, and stands for *tolerate*, *private-extensions* and
*session-metrics* in the same scope. Lists that are given beside it add to its
own, and a *session-metrics* beside it wins. *dlepgw --check* prints the result.

# RELOADING

*SIGHUP* or *dlepctl reload* applies the file again. A file with a mistake changes
nothing. Ports, and the settings that the help marks with [restart], change
only with a restart. Access lists and TLS apply from a modem's next connection.

# EXAMPLE

```
[dampening]
half-life = 10s
max-suppress = 1m

[port eth1]
address = 192.0.2.1/24

[modem 192.0.2.2]
connect = on
```

# SEE ALSO

*dlepgw*(8), _/usr/share/doc/dlepgw/settings.md_
