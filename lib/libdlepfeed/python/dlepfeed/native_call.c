/* Requests. Nothing here sleeps: requests.py waits, so that it suits any event loop. */
#include "native.h"

#define CAPSULE "dlepfeed.call"

static void capsule_free(PyObject *capsule)
{
    dlepfeed_call_close(PyCapsule_GetPointer(capsule, CAPSULE));
}

static bool parse_metrics(const struct classes *classes, PyObject *record,
                          struct dlepfeed_metrics *metrics)
{
    char *values = (char *)metrics + offsetof(struct dlepfeed_metrics, mdrr);

    for (unsigned metric = 0; dlepfeed_metric_name(metric); metric++) {
        PyObject *item = PyObject_GetAttrString(record, dlepfeed_metric_name(metric));
        bool is_absent = !item || item == Py_None; /* records.py may not know it */
        uint64_t value = is_absent ? 0 : PyLong_AsUnsignedLongLong(item);

        Py_XDECREF(item);
        if (is_absent) {
            PyErr_Clear();
            continue;
        }
        if (PyErr_Occurred()) {
            PyErr_Clear();
            return raise_error(classes, EINVAL, "a metric is a whole number from 0 to 2**64 - 1");
        }
        memcpy(values + metric * sizeof(value), &value, sizeof(value));
        metrics->present |= UINT64_C(1) << metric;
    }
    return true;
}

static bool parse_address(const struct classes *classes, PyObject *item,
                          struct dlepfeed_address *address)
{
    struct dlepfeed_error error;
    const char *text;

    if (!PyArg_Parse(item, "s", &text))
        return false;
    if (dlepfeed_address_parse(text, address) == 0)
        return true;
    snprintf(error.text, sizeof(error.text), "'%s' is not an address or a subnet", text);
    return raise_error(classes, EINVAL, error.text);
}

static bool parse_addresses(const struct classes *classes, PyObject *sequence,
                            struct dlepfeed_address *addresses, uint32_t *count)
{
    PyObject *tuple = PySequence_Tuple(sequence);
    bool good = tuple;

    if (good &&
        (PyUnicode_Check(sequence) || PyTuple_GET_SIZE(tuple) > DLEPFEED_MAX_REQUEST_ADDRESSES))
        good = raise_error(classes, EINVAL, "a request takes a list of 256 addresses at most");
    for (*count = 0; good && *count < PyTuple_GET_SIZE(tuple); ++*count)
        good = parse_address(classes, PyTuple_GET_ITEM(tuple, *count), &addresses[*count]);
    Py_XDECREF(tuple);
    return good;
}

static PyObject *start(const struct classes *classes, const char *name,
                       const struct dlepfeed_request *request)
{
    struct dlepfeed_error error;
    struct dlepfeed_call *call = dlepfeed_call_start(name, request, &error);

    if (!call)
        return raise_error(classes, error.code, error.text);

    PyObject *capsule = PyCapsule_New(call, CAPSULE, capsule_free);

    if (!capsule) {
        dlepfeed_call_close(call);
        return NULL;
    }
    return Py_BuildValue("Ni", capsule, dlepfeed_call_fd(call));
}

PyObject *native_call_start(PyObject *module, PyObject *arguments)
{
    const struct classes *classes = PyModule_GetState(module);
    struct dlepfeed_address added[DLEPFEED_MAX_REQUEST_ADDRESSES], dropped[ARRAY_SIZE(added)];
    struct dlepfeed_request request = {.size = sizeof(request), .add = added, .drop = dropped};
    PyObject *metrics, *add, *drop;
    const char *name, *mac, *link_id;

    if (!PyArg_ParseTuple(arguments, "sIszsIOOOI", &name, &request.type, &request.modem, &mac,
                          &link_id, &request.timeout_ms, &metrics, &add, &drop,
                          &request.hop_control) ||
        (mac && !parse_mac(classes, mac, &request.mac)) ||
        !parse_metrics(classes, metrics, &request.metrics) ||
        !parse_addresses(classes, add, added, &request.add_count) ||
        !parse_addresses(classes, drop, dropped, &request.drop_count))
        return NULL;
    if (dlepfeed_link_id_parse(link_id, &request.link_id) != 0)
        return raise_error(classes, EINVAL, "a link identifier is 32 bytes at most, in hex");
    return start(classes, name, &request);
}

/* Each account is a FID, a running total and whether it wants more. */
static bool parse_accounts(const struct classes *classes, PyObject *accounts,
                           struct dlepfeed_ledger *ledger)
{
    if (PyList_GET_SIZE(accounts) > DLEPFEED_MAX_WINDOWS)
        return raise_error(classes, EINVAL, "a modem has 512 windows at most");
    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(accounts); i++) {
        struct dlepfeed_account *account = &ledger->accounts[i];

        account->is_open = true;
        if (!PyArg_Parse(PyList_GET_ITEM(accounts, i), "(HKb)", &account->fid, &account->spent,
                         &account->wants_more))
            return false;
    }
    return true;
}

PyObject *native_report_start(PyObject *module, PyObject *arguments)
{
    const struct classes *classes = PyModule_GetState(module);
    struct dlepfeed_ledger ledger = {0};
    struct dlepfeed_request request = {
        .size = sizeof(request), .type = DLEPFEED_ASK_CREDIT, .ledger = &ledger};
    PyObject *accounts;
    const char *name, *mac = NULL;

    if (!PyArg_ParseTuple(arguments, "ssIKO!|z", &name, &request.modem, &request.timeout_ms,
                          &ledger.epoch, &PyList_Type, &accounts, &mac) ||
        (mac && !parse_mac(classes, mac, &request.mac)) ||
        !parse_accounts(classes, accounts, &ledger))
        return NULL;
    return start(classes, name, &request);
}

PyObject *native_data_start(PyObject *module, PyObject *arguments)
{
    const struct classes *classes = PyModule_GetState(module);
    struct dlepfeed_data data;
    struct dlepfeed_request request = {
        .size = sizeof(request), .type = DLEPFEED_ASK_DATA, .data = &data};
    PyObject *address;
    const char *name;

    if (!PyArg_ParseTuple(arguments, "sIOzz", &name, &data.direction, &address, &data.interface,
                          &data.eid) ||
        !parse_address(classes, address, &data.address))
        return NULL;
    return start(classes, name, &request);
}

PyObject *native_call_finish(PyObject *module, PyObject *capsule)
{
    const struct classes *classes = PyModule_GetState(module);
    struct dlepfeed_call *call = PyCapsule_GetPointer(capsule, CAPSULE);
    struct dlepfeed_error error;

    if (!call)
        return NULL;

    struct dlepfeed_answer *answer = dlepfeed_call_finish(call, 0, &error);

    if (!answer && (error.code == EAGAIN || error.code == EINTR))
        Py_RETURN_NONE;
    if (!answer)
        return raise_error(classes, error.code, error.text);

    PyObject *converted = convert_answer(classes, answer);

    dlepfeed_answer_free(answer);
    return converted;
}
