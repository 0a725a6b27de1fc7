/* Builds tuples and records from items of which any may have failed. */
#pragma once

#include "native.h"

/*
 * Takes the references of `items`, of which any may be NULL.
 * A record can be in no cycle, so the collector is spared it: a snapshot has millions.
 */
static inline PyObject *make_record(PyObject *class, PyObject *const *items, size_t count)
{
    PyObject *made = PyType_GenericAlloc((PyTypeObject *)class, (Py_ssize_t)count);
    bool whole = made;

    for (size_t i = 0; i < count; i++) {
        whole = whole && items[i];
        if (made)
            PyTuple_SET_ITEM(made, i, items[i]);
        else
            Py_XDECREF(items[i]);
    }
    if (whole)
        PyObject_GC_UnTrack(made);
    else
        Py_CLEAR(made);
    return made;
}

/* Takes the reference of `item`. If that is NULL, so is the tuple from then on. */
static inline void tuple_fill(PyObject **tuple, size_t index, PyObject *item)
{
    PyTuple_SET_ITEM(*tuple, index, item);
    if (!item)
        Py_CLEAR(*tuple);
}

/* Sets a field that growing.py added. It takes the value's reference; on failure *record is NULL.
 */
static inline void set_later(PyObject **record, const char *name, PyObject *value)
{
    PyObject *key = PyUnicode_InternFromString(name);

    if (!*record || !key || !value || PyObject_GenericSetAttr(*record, key, value) != 0)
        Py_CLEAR(*record);
    Py_XDECREF(key);
    Py_XDECREF(value);
}
