#include "query/query.h"

#include <stdio.h>

#include "base/text.h"

#define NAME_MAX_BYTES 64
#define HEX_DIGITS "0123456789abcdefABCDEF"

static uint64_t largest_of(const struct query_field *field)
{
    if (field->type == QUERY_METRIC)
        return link_kind_of(field->metric)->highest;
    if (field->type == QUERY_QUALITY)
        return QUERY_BEST_QUALITY;
    return field->type == QUERY_SWITCH ? 1 : UINT64_MAX;
}

static bool check_possible(const struct query_condition *condition, struct error *error)
{
    const struct query_field *field = &condition->field;
    const uint64_t number = condition->value.number, largest = largest_of(field);
    const unsigned possible = (number > 0 ? QUERY_LESS : 0) |
                              (number <= largest ? QUERY_EQUAL : 0) |
                              (number < largest ? QUERY_GREATER : 0);
    const char length = condition->value.text[0];

    if (field->type == QUERY_MAC && condition->orders == QUERY_EQUAL && length != EUI48_LENGTH &&
        length != EUI64_LENGTH)
        return error_set(error, "give a whole MAC address, such as 02:00:00:00:01:01");
    if (field->type < QUERY_NUMBER || condition->orders & possible)
        return true;
    if (number == 0)
        return error_set(error, "no row can match: %s is never under 0", field->name);
    return error_set(error, "no row can match: %s is at most %llu", field->name,
                     (unsigned long long)largest);
}

/* A column's head may have a space in it. */
static bool find_field(const char *what, const char *text, size_t length, struct query_field *field,
                       struct error *error)
{
    char name[NAME_MAX_BYTES];

    while (length > 0 && text[length - 1] == ' ')
        length--;
    snprintf(name, sizeof(name), "%.*s", (int)min_u64(length, sizeof(name)), text);
    for (char *space; (space = strchr(name, ' '));)
        *space = '_';
    return query_find_field(what, name, field, error);
}

bool query_add_condition(struct query *query, const char *what, const char *text,
                         struct error *error)
{
    static const struct {
        const char *sign;
        unsigned orders;
    } operators[] = {
        {"<=", QUERY_LESS | QUERY_EQUAL},
        {">=", QUERY_GREATER | QUERY_EQUAL},
        {"!=", QUERY_LESS | QUERY_GREATER},
        {"==", QUERY_EQUAL},
        {"<", QUERY_LESS},
        {">", QUERY_GREATER},
        {"=", QUERY_EQUAL},
    };
    struct query_condition *condition = &query->conditions[query->condition_count];
    const char *sign = text + strcspn(text, "<>=!");
    size_t at = 0;

    if (query->condition_count == QUERY_MAX_CONDITIONS)
        return error_set(error, "at most %d conditions", QUERY_MAX_CONDITIONS);
    while (strncmp(sign, operators[at].sign, strlen(operators[at].sign)) != 0)
        if (++at == ARRAY_SIZE(operators))
            return error_set(error, "write FIELD, one of = != < <= > >=, and a value, in quotes");

    const char *value = sign + strlen(operators[at].sign);

    value += strspn(value, " ");
    condition->orders = operators[at].orders;
    if (!find_field(what, text, sign - text, &condition->field, error))
        return false;
    if (strcmp(condition->field.name, "modem") == 0 && text_is_name(value))
        query_find_field(what, "name", &condition->field, error);
    if (!query_parse_value(&condition->field, value, &condition->value, error) ||
        !check_possible(condition, error))
        return false;
    query->condition_count++;
    return true;
}

/* False if no value of the field can have that text in it. */
static bool make_search(struct query_condition *condition, const char *text)
{
    const enum query_type type = condition->field.type;
    struct error ignored;

    condition->orders = QUERY_EQUAL;
    if (type != QUERY_TEXT &&
        query_parse_value(&condition->field, text, &condition->value, &ignored) &&
        check_possible(condition, &ignored))
        return true;
    condition->orders = QUERY_CONTAINS;
    condition->value = (struct query_value){0};
    query_set_text(&condition->value, text);
    if (type == QUERY_TEXT || type == QUERY_ADDRESSES)
        return type == QUERY_TEXT;
    return !text[strspn(text, type == QUERY_MAC ? HEX_DIGITS ":" : HEX_DIGITS ":.")];
}

bool query_set_search(struct query *query, const char *what, const char *text, struct error *error)
{
    const struct query_field *fields = query_fields(what, error);

    if (!fields)
        return false;
    if (!text[0] || strlen(text) >= sizeof(query->search->value.text))
        return error_set(error, "give 1 to %zu bytes", sizeof(query->search->value.text) - 1);
    for (const struct query_field *each = fields;
         each->name && query->search_count < QUERY_MAX_SEARCHED; each++) {
        struct query_condition *condition = &query->search[query->search_count];

        condition->field = *each;
        query->search_count += each->is_searched && make_search(condition, text);
    }
    return true;
}

bool query_set_order(struct query *query, const char *what, const char *text, struct error *error)
{
    query->is_descending = text[0] == '-';
    text += query->is_descending;
    return find_field(what, text, strlen(text), &query->order, error);
}

bool query_is_local(const struct query *query)
{
    bool is_local = query->order.is_local;

    for (unsigned i = 0; i < query->condition_count; i++)
        is_local |= query->conditions[i].field.is_local;
    return is_local;
}

bool query_needs_rating(const struct query *query)
{
    bool needs = query->order.is_rating;

    for (unsigned i = 0; i < query->condition_count; i++)
        needs |= query->conditions[i].field.is_rating;
    return needs;
}

static bool contains(enum query_type type, const struct query_value *value, const char *wanted)
{
    if (type == QUERY_MAC) {
        const unsigned length = (uint8_t)value->text[0];

        return strstr(mac_text(value->number >> (EUI64_LENGTH - length) * 8, length).text, wanted);
    }
    if (type == QUERY_ADDRESS) {
        const struct ip_addr address = ip_addr_from6((const uint8_t *)value->text);

        return strstr(ip_addr_text(&address).text, wanted);
    }
    return memmem(value->text, sizeof(value->text), wanted, strlen(wanted));
}

static bool is_met(const struct query_condition *condition, const struct query_reader *reader,
                   void *row)
{
    const bool is_unequal = condition->orders == (QUERY_LESS | QUERY_GREATER);
    struct query_value value = {0};

    if (condition->field.type == QUERY_ADDRESSES &&
        (condition->orders == QUERY_EQUAL || is_unequal)) {
        const struct ip_addr address = ip_addr_from6((const uint8_t *)condition->value.text);

        return reader->holds(row, &address) != is_unequal;
    }
    reader->value(&condition->field, row, &value);
    if (!value.present) /* a modem without a name is not the one of that name */
        return is_unequal && strcmp(condition->field.name, "name") == 0;
    if (condition->orders == QUERY_CONTAINS)
        return contains(condition->field.type, &value, condition->value.text);

    const int order = query_compare(&value, &condition->value);

    return condition->orders & (order < 0 ? QUERY_LESS : order ? QUERY_GREATER : QUERY_EQUAL);
}

bool query_selects(const struct query *query, const struct query_reader *reader, void *row)
{
    for (unsigned i = 0; i < query->condition_count; i++)
        if (!is_met(&query->conditions[i], reader, row))
            return false;
    for (unsigned i = 0; i < query->search_count; i++)
        if (is_met(&query->search[i], reader, row))
            return true;
    return query->search_count == 0;
}

static void json_value(const struct query_field *field, void *row, struct query_value *value)
{
    query_value_of_json(field, row, value);
}

static bool list_holds(struct json_object *list, const struct ip_addr *address)
{
    struct ip_prefix prefix;

    if (!json_object_is_type(list, json_type_array))
        return false;
    for (size_t i = 0; i < json_object_array_length(list); i++)
        if (ip_prefix_parse(json_object_get_string(json_object_array_get_idx(list, i)) ?: "",
                            &prefix) &&
            ip_prefix_contains(&prefix, address))
            return true;
    return false;
}

static bool json_holds(void *row, const struct ip_addr *address)
{
    return list_holds(json_object_object_get(row, "addresses"), address) ||
           list_holds(json_object_object_get(row, "subnets"), address);
}

const struct query_reader query_json_reader = {json_value, json_holds};
