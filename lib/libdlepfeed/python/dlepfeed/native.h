/* What the parts of the extension share. A NULL result means that an exception is set. */
#pragma once

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "base/util.h"
#include "libdlepfeed/dlepfeed.h"

#define MAX_EVENT_TYPES 32

/* The module's state: references to what records.py and errors.py define. */
struct classes {
    PyObject *metrics, *modem, *link, *event, *answer;
    PyObject *queue, *match, *window, *modem_flow, *link_flow;
    PyObject *neighbor, *service, *field;
    PyObject *error_for_code;
    PyObject *event_types[MAX_EVENT_TYPES]; /* by number; NULL for one that Python lacks */
    unsigned metric_count;
};

bool classes_load(struct classes *classes);
void classes_clear(struct classes *classes);

PyObject *raise_error(const struct classes *classes, int code, const char *text);
bool parse_mac(const struct classes *classes, const char *text, struct dlepfeed_mac *mac);

PyObject *convert_modem_flow(const struct classes *classes, const struct dlepfeed_flow *flow);
PyObject *convert_link_flow(const struct classes *classes, const struct dlepfeed_link_flow *flow);
PyObject *convert_modem(const struct classes *classes, const struct dlepfeed_modem *modem);
PyObject *convert_answer(const struct classes *classes, const struct dlepfeed_answer *answer);
PyObject *convert_neighbor(const struct classes *classes, const struct dlepfeed_neighbor *neighbor);

/* These borrow `modem`, which is a Modem, or None for an event that has none. */
PyObject *convert_link(const struct classes *classes, const struct dlepfeed_link *link,
                       PyObject *modem);
PyObject *convert_event(const struct classes *classes, const struct dlepfeed_event *event,
                        PyObject *modem);

PyObject *native_call_start(PyObject *module, PyObject *arguments);
PyObject *native_report_start(PyObject *module, PyObject *arguments);
PyObject *native_data_start(PyObject *module, PyObject *arguments);
PyObject *native_call_finish(PyObject *module, PyObject *capsule);
