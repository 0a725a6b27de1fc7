dlep-nats(1)

# NAME

dlep-nats - mirror a DLEP gateway's links into NATS

# SYNOPSIS

*dlep-nats* *--server* _URL_ [*--name* _NAME_] [*--bucket* _NAME_] [*--gateway* _KEY_] [_OPTION_]...

# DESCRIPTION

*dlep-nats* follows the feed of the *dlepgw*(8) named _NAME_, and keeps a key for
each modem and link in a JetStream key-value bucket, under the prefix _KEY_. It
waits for a gateway or server that is missing. *dlep-nats --help* lists the
options, with those for credentials and TLS.

# SEE ALSO

*dlepgw*(8), _/usr/share/doc/dlepgw/nats.md_
