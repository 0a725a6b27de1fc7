/* Pause and credit state, as the named tuples of records.py. */
#include "model/flow.h"
#include "tuples.h"

/* Takes the reference of `values`. It runs no Python, as the class's own __new__ would. */
static PyObject *as_record(PyObject *class, PyObject *values)
{
    PyObject *arguments = Py_BuildValue("(N)", values);
    PyObject *made = arguments ? PyTuple_Type.tp_new((PyTypeObject *)class, arguments, NULL) : NULL;

    Py_XDECREF(arguments);
    return made;
}

static PyObject *convert_set(const uint64_t *words, unsigned bits)
{
    PyObject *set = PyFrozenSet_New(NULL);

    for (unsigned bit = 0; set && bit < bits; bit++) {
        if (!flow_bit(words, bit))
            continue;

        PyObject *member = PyLong_FromLong(bit);

        if (!member || PySet_Add(set, member) != 0)
            Py_CLEAR(set);
        Py_XDECREF(member);
    }
    return set;
}

typedef PyObject *element_converter(const struct classes *classes, const struct dlepfeed_flow *flow,
                                    size_t at);

static PyObject *convert_queue(const struct classes *classes, const struct dlepfeed_flow *flow,
                               size_t at)
{
    const struct dlepfeed_queue *queue = &flow->queues[at];

    return as_record(classes->queue, Py_BuildValue("BKNNIK", queue->index, queue->size_bytes,
                                                   convert_set(&queue->dscps, FLOW_DSCPS),
                                                   PyBool_FromLong(queue->is_paused), queue->pauses,
                                                   queue->changed));
}

static PyObject *convert_match(const struct classes *classes, const struct dlepfeed_flow *flow,
                               size_t at)
{
    const struct dlepfeed_match *match = &flow->matches[at];
    const char *kind = match->kind == DLEPFEED_MATCH_DIFFSERV   ? "diffserv"
                       : match->kind == DLEPFEED_MATCH_ETHERNET ? "ethernet"
                                                                : "nothing";

    return as_record(classes->match,
                     Py_BuildValue("HHsNHN", match->tid, match->fid, kind,
                                   convert_set(&match->dscps, FLOW_DSCPS), match->vlan,
                                   convert_set(&(uint64_t){match->pcps}, FLOW_PCPS)));
}

static PyObject *convert_window(const struct classes *classes, const struct dlepfeed_flow *flow,
                                size_t at)
{
    const struct dlepfeed_window *window = &flow->windows[at];

    return as_record(classes->window, Py_BuildValue("HKKK", window->fid, window->granted,
                                                    window->spent, window->max_bytes));
}

static PyObject *convert_each(const struct classes *classes, const struct dlepfeed_flow *flow,
                              uint16_t count, element_converter *convert)
{
    PyObject *tuple = PyTuple_New(count);

    for (size_t i = 0; tuple && i < count; i++)
        tuple_fill(&tuple, i, convert(classes, flow, i));
    return tuple;
}

PyObject *convert_modem_flow(const struct classes *classes, const struct dlepfeed_flow *flow)
{
    return as_record(
        classes->modem_flow,
        Py_BuildValue("KNNNN", flow->epoch, PyBool_FromLong(flow->uses_credit),
                      convert_each(classes, flow, flow->queue_count, convert_queue),
                      convert_each(classes, flow, flow->match_count, convert_match),
                      convert_each(classes, flow, flow->window_count, convert_window)));
}

PyObject *convert_link_flow(const struct classes *classes, const struct dlepfeed_link_flow *flow)
{
    return as_record(
        classes->link_flow,
        Py_BuildValue("NNKI", flow->has_tid ? PyLong_FromLong(flow->tid) : Py_NewRef(Py_None),
                      convert_set(flow->paused, FLOW_MAX_QUEUES), flow->as_of, flow->pauses));
}
