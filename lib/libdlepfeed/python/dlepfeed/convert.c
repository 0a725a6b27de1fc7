/* From the library's records to the named tuples of records.py, without running any Python. */
#include "tuples.h"

static PyObject *import(const char *module_name, const char *name)
{
    PyObject *module = PyImport_ImportModule(module_name);
    PyObject *found = module ? PyObject_GetAttrString(module, name) : NULL;

    Py_XDECREF(module);
    return found;
}

/* A later library may know event types that records.py lacks. Those are left out. */
bool classes_load(struct classes *classes)
{
    const char *records = "dlepfeed.records";
    PyObject *types, *empty;

    if (!(classes->metrics = import(records, "Metrics")) ||
        !(classes->modem = import(records, "Modem")) ||
        !(classes->link = import(records, "Link")) ||
        !(classes->event = import(records, "Event")) ||
        !(classes->answer = import(records, "Answer")) ||
        !(classes->queue = import(records, "Queue")) ||
        !(classes->match = import(records, "Match")) ||
        !(classes->window = import(records, "Window")) ||
        !(classes->modem_flow = import(records, "ModemFlow")) ||
        !(classes->link_flow = import(records, "LinkFlow")) ||
        !(classes->neighbor = import(records, "Neighbor")) ||
        !(classes->service = import(records, "Service")) ||
        !(classes->field = import(records, "Field")) ||
        !(classes->error_for_code = import("dlepfeed.errors", "for_code")) ||
        !(empty = PyObject_CallNoArgs(classes->metrics)))
        return false;
    classes->metric_count = min_u64(PyTuple_GET_SIZE(empty), DLEPFEED_MAX_METRICS);
    Py_DECREF(empty);
    if (!(types = import(records, "EventType")))
        return false;
    for (unsigned type = 0; type < MAX_EVENT_TYPES; type++) {
        classes->event_types[type] = PyObject_CallFunction(types, "s", dlepfeed_event_name(type));
        PyErr_Clear();
    }
    Py_DECREF(types);
    return true;
}

void classes_clear(struct classes *classes)
{
    Py_CLEAR(classes->metrics);
    Py_CLEAR(classes->modem);
    Py_CLEAR(classes->link);
    Py_CLEAR(classes->event);
    Py_CLEAR(classes->answer);
    Py_CLEAR(classes->queue);
    Py_CLEAR(classes->match);
    Py_CLEAR(classes->window);
    Py_CLEAR(classes->modem_flow);
    Py_CLEAR(classes->link_flow);
    Py_CLEAR(classes->neighbor);
    Py_CLEAR(classes->service);
    Py_CLEAR(classes->field);
    Py_CLEAR(classes->error_for_code);
    for (unsigned type = 0; type < MAX_EVENT_TYPES; type++)
        Py_CLEAR(classes->event_types[type]);
}

static PyObject *string(const char *text)
{
    return PyUnicode_DecodeUTF8(text, (Py_ssize_t)strlen(text), "backslashreplace");
}

PyObject *raise_error(const struct classes *classes, int code, const char *text)
{
    PyObject *error = PyObject_CallFunction(classes->error_for_code, "iN", code, string(text));

    if (error)
        PyErr_SetObject((PyObject *)Py_TYPE(error), error);
    Py_XDECREF(error);
    return NULL;
}

bool parse_mac(const struct classes *classes, const char *text, struct dlepfeed_mac *mac)
{
    return dlepfeed_mac_parse(text, mac) == 0 ||
           raise_error(classes, EINVAL, "a MAC address is written as in 02:00:00:00:01:01");
}

static PyObject *convert_metrics(const struct classes *classes, const struct dlepfeed_metrics *from)
{
    PyObject *items[DLEPFEED_MAX_METRICS];
    unsigned count = classes->metric_count;

    for (unsigned metric = 0; metric < count; metric++)
        items[metric] = from->present >> metric & 1
                            ? PyLong_FromUnsignedLongLong(dlepfeed_metric_value(from, metric))
                            : Py_NewRef(Py_None);

    PyObject *metrics = make_record(classes->metrics, items, count);

    for (unsigned metric = count; metrics && from->present >> metric; metric++)
        if (from->present >> metric & 1)
            set_later(&metrics, dlepfeed_metric_name(metric),
                      PyLong_FromUnsignedLongLong(dlepfeed_metric_value(from, metric)));
    return metrics;
}

static PyObject *convert_attribute(const struct dlepfeed_attribute *attribute)
{
    switch (attribute->type) {
    case DLEPFEED_ATTRIBUTE_UNSIGNED:
        return PyLong_FromUnsignedLongLong(attribute->number);
    case DLEPFEED_ATTRIBUTE_SIGNED:
        return PyLong_FromLongLong((int64_t)attribute->number);
    case DLEPFEED_ATTRIBUTE_FLAG:
        return PyBool_FromLong(attribute->number != 0);
    case DLEPFEED_ATTRIBUTE_TEXT:
        return string((const char *)attribute->bytes);
    default:
        return PyBytes_FromStringAndSize((const char *)attribute->bytes, attribute->length);
    }
}

static PyObject *convert_attributes(const struct dlepfeed_attributes *attributes)
{
    PyObject *values = PyDict_New();
    struct dlepfeed_attribute attribute;

    for (size_t cursor = 0; values && dlepfeed_attribute_next(attributes, &cursor, &attribute);) {
        PyObject *value = convert_attribute(&attribute);

        if (!value || PyDict_SetItemString(values, attribute.name, value) != 0)
            Py_CLEAR(values);
        Py_XDECREF(value);
    }
    return values;
}

static PyObject *convert_addresses(const struct dlepfeed_address *addresses, uint32_t count,
                                   bool subnets)
{
    Py_ssize_t wanted = 0;

    for (uint32_t i = 0; i < count; i++)
        wanted += addresses[i].is_subnet == subnets;

    PyObject *tuple = PyTuple_New(wanted);

    for (uint32_t i = 0, filled = 0; tuple && i < count; i++)
        if (addresses[i].is_subnet == subnets)
            tuple_fill(&tuple, filled++, string(dlepfeed_address_text(&addresses[i]).text));
    return tuple;
}

static PyObject *convert_extensions(const struct dlepfeed_modem *modem)
{
    PyObject *tuple = PyTuple_New(modem->extension_count);

    for (uint32_t i = 0; tuple && i < modem->extension_count; i++)
        tuple_fill(&tuple, i, PyLong_FromLong(modem->extensions[i]));
    return tuple;
}

PyObject *convert_modem(const struct classes *classes, const struct dlepfeed_modem *modem)
{
    PyObject *items[] = {
        PyLong_FromUnsignedLongLong(modem->id),
        string(dlepfeed_modem_name(modem).text),
        string(dlepfeed_address_text(&modem->address).text),
        PyLong_FromLong(modem->port),
        string(modem->interface),
        string(modem->peer_type),
        PyBool_FromLong(modem->flags & DLEPFEED_SECURED_MEDIUM),
        PyBool_FromLong(modem->flags & DLEPFEED_TLS),
        convert_extensions(modem),
        convert_metrics(classes, &modem->metrics),
        convert_addresses(modem->addresses, modem->address_count, false),
        convert_addresses(modem->addresses, modem->address_count, true),
    };
    PyObject *made = make_record(classes->modem, items, ARRAY_SIZE(items));

    if (made && strcmp(modem->protocol, "dlep") != 0)
        set_later(&made, "protocol", string(modem->protocol));
    if (made && modem->attributes.size > 0)
        set_later(&made, "attributes", convert_attributes(&modem->attributes));
    if (made && modem->flow.epoch)
        set_later(&made, "flow", convert_modem_flow(classes, &modem->flow));
    if (made && modem->stale)
        set_later(&made, "stale", Py_NewRef(Py_True));
    return made;
}

PyObject *convert_link(const struct classes *classes, const struct dlepfeed_link *link,
                       PyObject *modem)
{
    PyObject *items[] = {
        Py_NewRef(modem),
        string(dlepfeed_mac_text(&link->mac).text),
        convert_metrics(classes, &link->metrics),
        convert_addresses(link->addresses, link->address_count, false),
        convert_addresses(link->addresses, link->address_count, true),
    };
    PyObject *made = make_record(classes->link, items, ARRAY_SIZE(items));

    if (made && link->link_id.length > 0)
        set_later(&made, "link_id", string(dlepfeed_link_id_text(&link->link_id).text));
    if (made && link->attributes.size > 0)
        set_later(&made, "attributes", convert_attributes(&link->attributes));
    if (made && link->modem->flow.epoch)
        set_later(&made, "flow", convert_link_flow(classes, &link->flow));
    if (made && link->stale)
        set_later(&made, "stale", Py_NewRef(Py_True));
    return made;
}

PyObject *convert_event(const struct classes *classes, const struct dlepfeed_event *event,
                        PyObject *modem)
{
    PyObject *items[] = {
        Py_NewRef(classes->event_types[event->type]),
        PyLong_FromUnsignedLongLong(event->time_ns),
        Py_NewRef(modem),
        event->link ? convert_link(classes, event->link, modem) : Py_NewRef(Py_None),
    };
    PyObject *made = make_record(classes->event, items, ARRAY_SIZE(items));

    if (made && event->neighbor)
        set_later(&made, "neighbor", convert_neighbor(classes, event->neighbor));
    return made;
}

PyObject *convert_answer(const struct classes *classes, const struct dlepfeed_answer *answer)
{
    PyObject *items[] = {
        PyLong_FromUnsignedLong(answer->status),
        string(answer->status_name),
        string(answer->status_text),
        convert_metrics(classes, &answer->metrics),
        convert_addresses(answer->addresses, answer->address_count, false),
        convert_addresses(answer->addresses, answer->address_count, true),
    };

    return make_record(classes->answer, items, ARRAY_SIZE(items));
}
