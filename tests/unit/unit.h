/* cmocka, with the headers that it expects to follow. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

/* A test that takes no fixture. */
#define TEST(name) static void name(void **state __attribute__((unused)))
