/*
 * dlepfeed._settings lends lib/settings to our programs in Python, and is not for others. They keep
 * their table and their values. This reads and writes the file, finds each name, and parses numbers
 * and addresses. A mistake is a ValueError.
 */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "settings/file.h"

#define MAX_ROWS 64 /* with the scopes' keys */
#define MAX_SCOPES 3
#define MAX_CHOICES 16

/* It is both the schema's values and each instance of a scope. Its texts are the arguments'. */
struct binding {
    struct schema schema;
    struct setting rows[MAX_ROWS];
    size_t row_count;
    struct schema_scope scopes[MAX_SCOPES];
    PyObject *open, *store;
};

static PyObject *refuse(const struct error *error)
{
    return PyErr_Occurred() ? NULL : PyErr_Format(PyExc_ValueError, "%s", error->text);
}

static bool is_short(PyObject *tuple, size_t room)
{
    if ((size_t)PyTuple_GET_SIZE(tuple) > room)
        PyErr_SetString(PyExc_OverflowError, "the table is too long");
    return !PyErr_Occurred();
}

/* Names and files */

/* Takes a call's result. A ValueError becomes `error`, and any other exception stays set. */
static bool succeeded(PyObject *result, struct error *error)
{
    PyObject *type, *value, *traceback;

    if (result) {
        Py_DECREF(result);
        return true;
    }
    if (!PyErr_ExceptionMatches(PyExc_ValueError))
        return error_set(error, "an exception");
    PyErr_Fetch(&type, &value, &traceback);

    PyObject *text = PyObject_Str(value);

    error_format(error, "%s", (text ? PyUnicode_AsUTF8(text) : NULL) ?: "");
    Py_XDECREF(text);
    Py_XDECREF(type);
    Py_XDECREF(value);
    Py_XDECREF(traceback);
    return false;
}

static bool store(void *values, const struct setting *row, const char *text, struct error *error)
{
    const struct binding *binding = values;

    return succeeded(PyObject_CallFunction(binding->store, "zsN", row->section, row->key,
                                           PyUnicode_DecodeFSDefault(text)),
                     error);
}

static void *open_scope(struct binding *binding, size_t index, const char *name,
                        struct error *error)
{
    PyObject *result =
        PyObject_CallFunction(binding->open, "ss", binding->scopes[index].kind, name);

    return succeeded(result, error) ? binding : NULL;
}

#define OPENER(index)                                                              \
    static void *open_##index(void *values, const char *name, struct error *error) \
    {                                                                              \
        return open_scope(values, index, name, error);                             \
    }

OPENER(0)
OPENER(1)
OPENER(2)

static bool add_rows(struct binding *binding, PyObject *rows)
{
    if (!is_short(rows, MAX_ROWS - binding->row_count))
        return false;
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(rows); i++) {
        struct setting *row = &binding->rows[binding->row_count++];
        int is_path;

        if (!PyArg_ParseTuple(PyTuple_GET_ITEM(rows, i), "zsp", &row->section, &row->key, &is_path))
            return false;
        row->type = is_path ? &setting_path : &setting_text;
    }
    return true;
}

/* A converter for PyArg_ParseTuple, into a zeroed binding. */
static int take_table(PyObject *table, void *out)
{
    static const struct schema_scope blanks[MAX_SCOPES] = {
        {.open = open_0}, {.open = open_1}, {.open = open_2}};
    struct binding *binding = out;
    PyObject *rows, *scopes;

    if (!PyArg_ParseTuple(table, "O!O!OO", &PyTuple_Type, &rows, &PyTuple_Type, &scopes,
                          &binding->open, &binding->store) ||
        !add_rows(binding, rows) || !is_short(scopes, MAX_SCOPES))
        return false;
    binding->schema = (struct schema){binding->rows, binding->row_count, binding->scopes,
                                      PyTuple_GET_SIZE(scopes), .store = store};
    for (size_t i = 0; i < binding->schema.scope_count; i++) {
        struct schema_scope *scope = &binding->scopes[i];

        *scope = blanks[i];
        scope->store = store;
        scope->keys = binding->rows + binding->row_count;
        if (!PyArg_ParseTuple(PyTuple_GET_ITEM(scopes, i), "ssO!", &scope->kind, &scope->example,
                              &PyTuple_Type, &rows) ||
            !add_rows(binding, rows))
            return false;
        scope->key_count = PyTuple_GET_SIZE(rows);
    }
    return true;
}

static PyObject *apply(PyObject *arguments, typeof(schema_assign) *action)
{
    struct binding binding = {0};
    struct error error;
    PyObject *text;

    if (!PyArg_ParseTuple(arguments, "O&O&", take_table, &binding, PyUnicode_FSConverter, &text))
        return NULL;

    bool good = action(&binding.schema, &binding, PyBytes_AS_STRING(text), &error);

    Py_DECREF(text);
    return good ? Py_NewRef(Py_None) : refuse(&error);
}

static PyObject *read_file(UNUSED PyObject *module, PyObject *arguments)
{
    return apply(arguments, settings_file_read);
}

static PyObject *assign(UNUSED PyObject *module, PyObject *arguments)
{
    return apply(arguments, schema_assign);
}

static void visit_list(const void *list, settings_visit_fn *visit, void *context)
{
    const char *section, *key, *value;

    for (Py_ssize_t i = 0; i < PyList_Size((PyObject *)list); i++) {
        if (!PyArg_ParseTuple(PyList_GetItem((PyObject *)list, i), "sss", &section, &key, &value))
            return;
        visit(context, section, key, value, "");
    }
}

static PyObject *file_text(UNUSED PyObject *module, PyObject *list)
{
    const struct schema_scope all = {.visit = visit_list};
    const struct setting none = {0};
    char *text = NULL;
    size_t length;
    FILE *out = open_memstream(&text, &length);

    if (!out)
        return PyErr_NoMemory();
    settings_file_write(&(struct schema){&none, .scopes = &all, .scope_count = 1}, list, out);

    PyObject *result = fclose(out) != 0   ? PyErr_NoMemory()
                       : PyErr_Occurred() ? NULL
                                          : PyUnicode_FromString(text);

    free(text);
    return result;
}

/* Values */

struct number_row {
    struct setting row;
    const char *choices[MAX_CHOICES + 1];
};

/* A converter for PyArg_ParseTuple, into a zeroed number_row. */
static int take_number_type(PyObject *type, void *out)
{
    static const struct {
        const char *name;
        const struct setting_type *type;
    } types[] = {{"count", &setting_count},
                 {"duration", &setting_duration},
                 {"percent", &setting_percent},
                 {"choice", &setting_choice}};
    struct number_row *number = out;
    unsigned long long max;
    PyObject *choices;
    const char *name;

    if (!PyArg_ParseTuple(type, "sKO!", &name, &max, &PyTuple_Type, &choices) ||
        !is_short(choices, MAX_CHOICES))
        return false;
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(choices); i++)
        if (!(number->choices[i] = PyUnicode_AsUTF8(PyTuple_GET_ITEM(choices, i))))
            return false;
    number->row = (struct setting){.size = sizeof(uint64_t), .max = max, .names = number->choices};
    for (size_t i = 0; i < ARRAY_SIZE(types); i++)
        if (strcmp(name, types[i].name) == 0)
            number->row.type = types[i].type;
    if (!number->row.type)
        PyErr_SetString(PyExc_LookupError, name);
    return number->row.type != NULL;
}

static PyObject *parse_number(UNUSED PyObject *module, PyObject *arguments)
{
    struct number_row number = {0};
    struct error error;
    const char *text;
    uint64_t value;

    if (!PyArg_ParseTuple(arguments, "O&s", take_number_type, &number, &text))
        return NULL;
    if (!setting_parse(&number.row, text, &value, &error))
        return refuse(&error);
    return Py_BuildValue("Ks", (unsigned long long)value, setting_print(&number.row, &value).text);
}

static PyObject *parse_address(UNUSED PyObject *module, PyObject *arguments)
{
    struct ip_addr address;
    const char *text;

    if (!PyArg_ParseTuple(arguments, "s", &text))
        return NULL;
    return Py_BuildValue("z", ip_addr_parse(text, &address) ? ip_addr_text(&address).text : NULL);
}

static PyObject *parse_mac(UNUSED PyObject *module, PyObject *arguments)
{
    const char *text;
    uint64_t mac;

    if (!PyArg_ParseTuple(arguments, "s", &text))
        return NULL;

    unsigned length = mac_parse(text, &mac);

    return Py_BuildValue("z", length > 0 ? mac_text(mac, length).text : NULL);
}

static PyObject *split_list(UNUSED PyObject *module, PyObject *arguments)
{
    char item[SETTINGS_TEXT_MAX];
    struct error error = {""};
    const char *text;
    PyObject *list = PyArg_ParseTuple(arguments, "s", &text) ? PyList_New(0) : NULL;

    while (list && setting_next_item(&text, item)) {
        PyObject *one = setting_has_room(PyList_GET_SIZE(list), SETTINGS_LIST_MAX, &error)
                            ? PyUnicode_FromString(item)
                            : NULL;

        if (!one || PyList_Append(list, one) < 0)
            Py_CLEAR(list);
        Py_XDECREF(one);
    }
    return list ?: refuse(&error);
}

PyMODINIT_FUNC PyInit__settings(void); /* NOLINT: Python chooses the name */

PyMODINIT_FUNC PyInit__settings(void)
{
    static PyMethodDef functions[] = {
        {"read_file", read_file, METH_VARARGS, NULL},
        {"assign", assign, METH_VARARGS, NULL},
        {"file_text", file_text, METH_O, NULL},
        {"parse_number", parse_number, METH_VARARGS, NULL},
        {"parse_address", parse_address, METH_VARARGS, NULL},
        {"parse_mac", parse_mac, METH_VARARGS, NULL},
        {"split_list", split_list, METH_VARARGS, NULL},
        {0},
    };
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "dlepfeed._settings",
                                     .m_methods = functions};

    return PyModule_Create(&definition);
}
