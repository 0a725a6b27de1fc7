/*
 * Up to FRR 9.0, zebra reads links in one thread and addresses in another, and forgets an address
 * that overtakes its new interface. Announcing the address again is no remedy: zebra takes a
 * repeated /32 for a change and withdraws it first, which ends OSPF's adjacency. So a new interface
 * gets its addresses only once zebra has read of it.
 */
#pragma once

#include <stdbool.h>

/* Whether a zebra in this network namespace has notifications of links still to read. */
bool zebra_is_behind(void);
