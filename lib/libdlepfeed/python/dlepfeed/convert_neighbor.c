/* A DTN neighbour, its services and their fields, as the named tuples of records.py. */
#include "tuples.h"

static PyObject *text_of(const void *bytes, size_t length)
{
    return PyUnicode_DecodeUTF8(bytes, (Py_ssize_t)length, "backslashreplace");
}

static PyObject *string_of(const char *text)
{
    return text_of(text, strlen(text));
}

static PyObject *bytes_of(const struct dlepfeed_tlvs *tlvs)
{
    return PyBytes_FromStringAndSize(tlvs->data, (Py_ssize_t)tlvs->size);
}

static PyObject *number_if(bool present, uint32_t number)
{
    return present ? PyLong_FromUnsignedLong(number) : Py_NewRef(Py_None);
}

/* Takes the reference of `item`. If that is NULL, so is the list from then on. */
static void push(PyObject **list, PyObject *item)
{
    if (!item || PyList_Append(*list, item) != 0)
        Py_CLEAR(*list);
    Py_XDECREF(item);
}

/* Takes the reference of `list`, which may be NULL. */
static PyObject *as_tuple(PyObject *list)
{
    PyObject *tuple = list ? PyList_AsTuple(list) : NULL;

    Py_XDECREF(list);
    return tuple;
}

static PyObject *convert_primitive(const struct dlepfeed_field *field)
{
    switch (field->tag) {
    case DLEPFEED_FIELD_BOOLEAN:
        return PyBool_FromLong(field->number != 0);
    case DLEPFEED_FIELD_SINT64:
        return PyLong_FromLongLong((int64_t)field->number);
    case DLEPFEED_FIELD_FLOAT:
    case DLEPFEED_FIELD_DOUBLE:
        return PyFloat_FromDouble(field->real);
    case DLEPFEED_FIELD_STRING:
        return text_of(field->content.data, field->content.size);
    case DLEPFEED_FIELD_BYTES:
        return bytes_of(&field->content);
    default:
        return PyLong_FromUnsignedLongLong(field->number);
    }
}

/* NOLINTNEXTLINE(misc-no-recursion): the library has checked the depth */
static PyObject *convert_fields(const struct classes *classes, const struct dlepfeed_tlvs *fields)
{
    PyObject *list = PyList_New(0);
    struct dlepfeed_field field;

    for (size_t cursor = 0; list && dlepfeed_field_next(fields, &cursor, &field);) {
        PyObject *items[] = {
            string_of(dlepfeed_field_name(field.tag)),
            PyLong_FromUnsignedLong(field.tag),
            field.tag < DLEPFEED_FIELD_CONSTRUCTED ? convert_primitive(&field)
                                                   : convert_fields(classes, &field.content),
        };

        push(&list, make_record(classes->field, items, ARRAY_SIZE(items)));
    }
    return as_tuple(list);
}

static PyObject *convert_service(const struct classes *classes,
                                 const struct dlepfeed_service *service)
{
    bool is_layer =
        service->type != DLEPFEED_SERVICE_PRIVATE && service->type != DLEPFEED_SERVICE_UNKNOWN;
    struct dlepfeed_text address = dlepfeed_address_text(&service->address);
    PyObject *items[] = {
        string_of(dlepfeed_service_name(service->type)),
        PyLong_FromUnsignedLong(service->tag),
        is_layer ? string_of(service->address.version ? address.text : service->host)
                 : Py_NewRef(Py_None),
        number_if(is_layer, service->port),
        number_if(service->type == DLEPFEED_SERVICE_DCCP, service->service_code),
        bytes_of(&service->content),
        service->has_fields ? convert_fields(classes, &service->content) : Py_NewRef(Py_None),
    };

    return make_record(classes->service, items, ARRAY_SIZE(items));
}

PyObject *convert_neighbor(const struct classes *classes, const struct dlepfeed_neighbor *neighbor)
{
    PyObject *services = PyList_New(0);
    struct dlepfeed_service service;

    for (size_t at = 0; services && dlepfeed_service_next(&neighbor->services, &at, &service);)
        push(&services, convert_service(classes, &service));

    PyObject *items[] = {
        string_of(neighbor->eid),
        string_of(dlepfeed_address_text(&neighbor->address).text),
        string_of(neighbor->interface),
        PyBool_FromLong(neighbor->flags & DLEPFEED_BIDIRECTIONAL),
        number_if(neighbor->flags & DLEPFEED_HAS_PERIOD, neighbor->period_s),
        as_tuple(services),
    };
    PyObject *made = make_record(classes->neighbor, items, ARRAY_SIZE(items));

    if (made && neighbor->stale)
        set_later(&made, "stale", Py_NewRef(Py_True));
    return made;
}
