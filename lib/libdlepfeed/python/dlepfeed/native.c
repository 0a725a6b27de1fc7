/* The module dlepfeed._native, and its reader. _native.pyi has the signatures. */
#include "native.h"

#define CAPSULE "dlepfeed.reader"
#define BATCH 256

struct reader {
    const struct classes *classes;
    struct dlepfeed *feed;
    PyObject *modems; /* by id, so that all links of a modem share one record */
    uint32_t phase;   /* the last event that was about the feed itself, or zero */
    bool busy;        /* another thread may run during a sleep, or during a collection */
};

struct walk {
    struct reader *reader;
    PyObject *list;
};

static void reader_free(struct reader *reader)
{
    if (!reader->busy) /* or this is a forked child, and the copy was made in mid-change */
        dlepfeed_close(reader->feed);
    Py_XDECREF(reader->modems);
    PyMem_Free(reader);
}

static void capsule_free(PyObject *capsule)
{
    reader_free(PyCapsule_GetPointer(capsule, CAPSULE));
}

/* Until reader_leave, the handle is this thread's. */
static struct reader *reader_enter(PyObject *capsule)
{
    struct reader *reader = PyCapsule_GetPointer(capsule, CAPSULE);

    if (reader && reader->busy) {
        PyErr_SetString(PyExc_RuntimeError, "a feed is for one thread at a time");
        return NULL;
    }
    if (reader)
        reader->busy = true;
    return reader;
}

static PyObject *reader_leave(struct reader *reader, PyObject *result)
{
    reader->busy = false;
    return result;
}

static PyObject *native_open(PyObject *module, PyObject *arguments)
{
    struct dlepfeed_error error;
    const char *name;
    int wait, view, link_ids, graceful;
    long long owner;

    if (!PyArg_ParseTuple(arguments, "sppppL", &name, &wait, &view, &link_ids, &graceful, &owner))
        return NULL;
    if (owner < -1 || owner >= UINT32_MAX)
        return raise_error(PyModule_GetState(module), EINVAL, "the owner is no user id");

    struct dlepfeed_options options = {
        .size = sizeof(options),
        .flags = (wait ? DLEPFEED_WAIT : 0) | (view ? DLEPFEED_VIEW : 0) |
                 (link_ids ? DLEPFEED_LINK_IDS : 0) | (graceful ? DLEPFEED_GRACEFUL : 0) |
                 (owner >= 0 ? DLEPFEED_TRUST_OWNER : 0),
        .owner = owner,
    };
    struct reader *reader = PyMem_Calloc(1, sizeof(*reader));
    PyObject *capsule = NULL;

    if (!reader)
        return PyErr_NoMemory();
    reader->classes = PyModule_GetState(module);
    reader->feed = dlepfeed_open(name, &options, &error);
    if (!reader->feed)
        raise_error(reader->classes, error.code, error.text);
    else if ((reader->modems = PyDict_New()))
        capsule = PyCapsule_New(reader, CAPSULE, capsule_free);
    if (!capsule)
        reader_free(reader);
    return capsule;
}

/* The shared record of a modem, as of an event of that type. */
static PyObject *modem_record(struct reader *reader, const struct dlepfeed_modem *modem,
                              enum dlepfeed_event_type type)
{
    /* A modem ceases to be stale without an event, so each state has a key of its own. */
    PyObject *id = PyLong_FromUnsignedLongLong(modem->stale ? ~modem->id : modem->id),
             *record = NULL;

    if (!id)
        return NULL;
    if (type != DLEPFEED_MODEM_UP && type != DLEPFEED_MODEM_UPDATE)
        record = Py_XNewRef(PyDict_GetItem(reader->modems, id));
    if (!record && (record = convert_modem(reader->classes, modem)) &&
        PyDict_SetItem(reader->modems, id, record) != 0)
        Py_CLEAR(record);
    if (record && type == DLEPFEED_MODEM_DOWN)
        PyDict_DelItem(reader->modems, id);
    Py_DECREF(id);
    return record;
}

/* Takes the reference of `item`, which may be NULL. Returns 0 or -1. */
static int append(PyObject *list, PyObject *item)
{
    int result = item ? PyList_Append(list, item) : -1;

    Py_XDECREF(item);
    return result;
}

static PyObject *append_events(struct reader *reader, PyObject *list,
                               const struct dlepfeed_event **events, int count)
{
    for (int i = 0; i < count; i++) {
        const struct dlepfeed_event *event = events[i];

        if (event->type >= MAX_EVENT_TYPES || !reader->classes->event_types[event->type])
            continue;
        if (event->type >= DLEPFEED_SYNCED && event->type <= DLEPFEED_GATEWAY_BACK)
            reader->phase = event->type;
        if (event->type == DLEPFEED_GATEWAY_LOST || event->type == DLEPFEED_GATEWAY_STOPPED)
            PyDict_Clear(reader->modems);

        PyObject *modem =
            event->modem ? modem_record(reader, event->modem, event->type) : Py_NewRef(Py_None);
        int result = modem ? append(list, convert_event(reader->classes, event, modem)) : -1;

        Py_XDECREF(modem);
        if (result != 0)
            return NULL;
    }
    Py_RETURN_NONE;
}

static PyObject *native_read(UNUSED PyObject *module, PyObject *arguments)
{
    const struct dlepfeed_event *events[BATCH];
    struct reader *reader;
    PyObject *capsule, *list;
    int timeout_ms;

    if (!PyArg_ParseTuple(arguments, "OiO!", &capsule, &timeout_ms, &PyList_Type, &list) ||
        !(reader = reader_enter(capsule)))
        return NULL;

    PyThreadState *sleeper = timeout_ms ? PyEval_SaveThread() : NULL;
    int count = dlepfeed_read(reader->feed, events, BATCH, timeout_ms);

    if (sleeper)
        PyEval_RestoreThread(sleeper);
    if (count < 0 && count != -EINTR)
        return reader_leave(
            reader, raise_error(reader->classes, -count, dlepfeed_last_error(reader->feed)->text));
    return reader_leave(reader, append_events(reader, list, events, count));
}

static PyObject *native_phase(UNUSED PyObject *module, PyObject *capsule)
{
    const struct reader *reader = PyCapsule_GetPointer(capsule, CAPSULE);

    if (!reader)
        return NULL;
    return Py_NewRef(reader->phase ? reader->classes->event_types[reader->phase] : Py_None);
}

static PyObject *native_stale_count(UNUSED PyObject *module, PyObject *capsule)
{
    struct reader *reader = reader_enter(capsule);

    if (!reader)
        return NULL;
    return reader_leave(reader, PyLong_FromUnsignedLongLong(dlepfeed_stale_count(reader->feed)));
}

static PyObject *native_drop_stale(UNUSED PyObject *module, PyObject *capsule)
{
    struct reader *reader = reader_enter(capsule);

    if (!reader)
        return NULL;
    dlepfeed_drop_stale(reader->feed);
    return reader_leave(reader, Py_NewRef(Py_None));
}

static PyObject *native_fileno(UNUSED PyObject *module, PyObject *capsule)
{
    struct reader *reader = reader_enter(capsule);

    if (!reader)
        return NULL;

    int fd = dlepfeed_fd(reader->feed);

    return reader_leave(reader, fd < 0 ? raise_error(reader->classes, -fd, strerror(-fd))
                                       : PyLong_FromLong(fd));
}

static int visit_modem(const struct dlepfeed_modem *modem, void *context)
{
    struct walk *walk = context;

    return append(walk->list, modem_record(walk->reader, modem, DLEPFEED_SYNCED));
}

static int visit_link(const struct dlepfeed_link *link, void *context)
{
    struct walk *walk = context;
    PyObject *modem = modem_record(walk->reader, link->modem, DLEPFEED_SYNCED);
    int result = modem ? append(walk->list, convert_link(walk->reader->classes, link, modem)) : -1;

    Py_XDECREF(modem);
    return result;
}

static int visit_neighbor(const struct dlepfeed_neighbor *neighbor, void *context)
{
    struct walk *walk = context;

    return append(walk->list, convert_neighbor(walk->reader->classes, neighbor));
}

static PyObject *end_walk(struct walk *walk, int result)
{
    if (result == -ENOTSUP)
        raise_error(walk->reader->classes, EINVAL, "this feed was opened with view=False");
    if (result)
        Py_CLEAR(walk->list);
    return reader_leave(walk->reader, walk->list);
}

static PyObject *native_modems(UNUSED PyObject *module, PyObject *capsule)
{
    struct walk walk = {.reader = reader_enter(capsule)};

    if (!walk.reader)
        return NULL;
    walk.list = PyList_New(0);
    return end_walk(&walk,
                    walk.list ? dlepfeed_each_modem(walk.reader->feed, visit_modem, &walk) : -1);
}

static PyObject *native_neighbors(UNUSED PyObject *module, PyObject *capsule)
{
    struct walk walk = {.reader = reader_enter(capsule)};

    if (!walk.reader)
        return NULL;
    if (!(walk.list = PyList_New(0)))
        return end_walk(&walk, -1);
    return end_walk(&walk, dlepfeed_each_neighbor(walk.reader->feed, visit_neighbor, &walk));
}

static PyObject *native_links(PyObject *module, PyObject *arguments)
{
    struct dlepfeed_mac mac;
    struct walk walk;
    const char *mac_text;
    PyObject *capsule;

    if (!PyArg_ParseTuple(arguments, "Oz", &capsule, &mac_text) ||
        (mac_text && !parse_mac(PyModule_GetState(module), mac_text, &mac)) ||
        !(walk.reader = reader_enter(capsule)))
        return NULL;
    if (!(walk.list = PyList_New(0)))
        return end_walk(&walk, -1);
    return end_walk(&walk, mac_text ? dlepfeed_find(walk.reader->feed, &mac, visit_link, &walk)
                                    : dlepfeed_each_link(walk.reader->feed, visit_link, &walk));
}

static void module_free(void *module)
{
    classes_clear(PyModule_GetState(module));
}

#define ADD_REQUEST_TYPE(module, name) PyModule_AddIntConstant(module, #name, DLEPFEED_##name)

PyMODINIT_FUNC PyInit__native(void); /* NOLINT: Python chooses the name */

PyMODINIT_FUNC PyInit__native(void)
{
    static PyMethodDef functions[] = {
        {"open", native_open, METH_VARARGS, NULL},
        {"read", native_read, METH_VARARGS, NULL},
        {"phase", native_phase, METH_O, NULL},
        {"fileno", native_fileno, METH_O, NULL},
        {"stale_count", native_stale_count, METH_O, NULL},
        {"drop_stale", native_drop_stale, METH_O, NULL},
        {"modems", native_modems, METH_O, NULL},
        {"links", native_links, METH_VARARGS, NULL},
        {"neighbors", native_neighbors, METH_O, NULL},
        {"data_start", native_data_start, METH_VARARGS, NULL},
        {"call_start", native_call_start, METH_VARARGS, NULL},
        {"report_start", native_report_start, METH_VARARGS, NULL},
        {"call_finish", native_call_finish, METH_O, NULL},
        {0},
    };
    static PyModuleDef definition = {
        PyModuleDef_HEAD_INIT,  .m_name = "dlepfeed._native", .m_size = sizeof(struct classes),
        .m_methods = functions, .m_free = module_free,
    };
    PyObject *module = PyModule_Create(&definition);

    if (module &&
        (!classes_load(PyModule_GetState(module)) || ADD_REQUEST_TYPE(module, ASK_LINK) ||
         ADD_REQUEST_TYPE(module, ASK_ANNOUNCE) || ADD_REQUEST_TYPE(module, ASK_DOWN) ||
         ADD_REQUEST_TYPE(module, ASK_UPDATE) || ADD_REQUEST_TYPE(module, ASK_SESSION_UPDATE) ||
         ADD_REQUEST_TYPE(module, ASK_END_SESSION)))
        Py_CLEAR(module);
    return module;
}
