dlepsim(1)

# NAME

dlepsim - a fleet of simulated DLEP modems

# SYNOPSIS

*dlepsim* *--interface* _PORT_ *--address* _CIDR_ [_OPTION_]... [*--* _EAL ARGUMENTS_]

# DESCRIPTION

*dlepsim* plays any number of DLEP (RFC 8175) modems, to demonstrate, test and
measure a router. *dlepsim --help* lists every option and scenario command.

# OPTIONS

*--interface* _PORT_, *--io* *dpdk*|*kernel*
	As for *dlepgw*(8).

*--protocol* *dlep*|*draft14*|*stateless*|*ipnd*
	What the fleet speaks: RFC 8175, its draft 14, stateless DLEP, or as DTN
	nodes IPND.

*--profile* _NAME_
	Behave like a public modem, as *dlepgw*(8) names it: *oonf*, *ll-dlep*,
	*emane*, *cisco-sim*, *freertr*, *asmie* or *dlepard*.

*--address* _CIDR_
	The first modem's address. The others follow it.

*--modems* _N_, *--destinations* _N_
	The size of the fleet, and the links of each modem.

*--rate* _N_, *--flap-rate* _N_, *--fade-rate* _N_
	Updates, flaps and fades per second, for the whole fleet.

*--tolerate* _LIST_
	Admit a router that breaks the RFC. *low-ttl* admits a TTL under 255.

*--tls-certificate* _FILE_, *--tls-key* _FILE_, *--tls-ca* _FILE_
	Use TLS. With *--tls-ca* the router must show a certificate too.

*--tls-psk-identity* _TEXT_, *--tls-psk-file* _FILE_
	Use TLS with a pre-shared key, which the file holds in hex.

*--eui64*
	Give the destinations MACs of eight bytes.

*--scenario* _FILE_
	Run commands such as *up*, *fade* and *down*, one per line. *-* is standard input.

*--duration* _TIME_
	End after this long.

*--truth* _FILE_
	At the end, write what the router should know.

# EXAMPLE

```
dlepgw --interface net_memif0,role=server,socket=/tmp/dlep.memif \\
       --address 198.19.255.1/15 &
dlepsim --interface net_memif0,role=client,socket=/tmp/dlep.memif \\
        --address 198.18.0.1/15 --modems 100 --duration 20s
```

# EXIT STATUS

0, 1 after a failure during the run, or 2 for a bad option or file.

# SEE ALSO

*dlepgw*(8), _/usr/share/doc/dlepgw/dlepsim.md_
