dlep-nats(1)

# NAME

dlep-nats - mirror a DLEP gateway's links into NATS, and take requests from there

# SYNOPSIS

*dlep-nats* *--server* _URL_ [*--name* _NAME_] [*--gateway* _KEY_] [_OPTION_]...

*dlep-nats* *--config* _FILE_ [*--check*] [_OPTION_]...

# DESCRIPTION

*dlep-nats* follows the feed of the *dlepgw*(8) named _NAME_, and keeps a key for
each modem, link and DTN neighbour in a JetStream key-value bucket, under the
prefix _KEY_. The key _KEY_*.status* says whether the others are current. It
waits for a gateway or server that is missing.

# OPTIONS

*--server* _URL_
	A server, as *nats://*_HOST_[*:*_PORT_] or *tls://*_HOST_[*:*_PORT_]. Repeat it
	for a cluster.

*--bucket* _NAME_, *--domain* _NAME_, *--replicas* _N_
	The bucket, its JetStream domain, and how many servers hold it if
	*dlep-nats* has to make it.

*--requests* *off*|*read*|*act*
	Take the control socket's requests over NATS: none, *show* on the subject
	*dlep.*_KEY_*.read.show*, or also the others on *dlep.*_KEY_*.act.*_COMMAND_.

*--creds* _FILE_, *--user* _NAME_ *--password-file* _FILE_, *--token-file* _FILE_
	Log in with a JWT and an NKey seed, a password, or a token.

*--tls*, *--ca* _FILE_, *--cert* _FILE_ *--key* _FILE_
	Insist on TLS, with these authorities and this client certificate.

*--config* _FILE_
	Read settings from a file of the form that *dlepgw.conf*(5) describes. The
	command line overrides it.

*--set* _SECTION_*.*_KEY_*=*_VALUE_
	Give any setting. *dlep-nats --help* lists them, with their defaults.

*--check*
	Print the settings in effect, try the files that they name, and exit.

# FILES

_/etc/dlepgw/dlep-nats.conf_
	The settings of *dlep-nats.service*.

# EXIT STATUS

0 after *SIGTERM* or *SIGINT*, and 2 for a bad setting. 1 if a file or the feed
cannot be used, or if every server rejects the credentials or certificates
before it has ever connected.

# SEE ALSO

*dlepgw*(8), *dlepctl*(1), _/usr/share/doc/dlepgw/nats.md_
