#include "core/report.h"

#include <ctype.h>
#include <math.h>
#include <stdarg.h>
#include <string.h>

#include "base/text.h"

#define CELL_MAX 512

bool report_table(struct report *report, const char *name, const struct column *columns)
{
    if (*report->topic && strcmp(report->topic, name) != 0)
        return false;
    report->table = name;
    report->columns = report->next = columns;
    if (report->table_count++ && !report->is_json)
        fputc('\n', report->out);
    for (const struct column *column = columns; column->name && !report->is_json; column++) {
        char heading[CELL_MAX] = "";

        for (size_t i = 0; column->name[i]; i++)
            heading[i] = toupper(column->name[i]);
        report_text(report, heading);
    }
    return true;
}

static void put_json(struct report *report, const struct column *column, const char *text)
{
    if (column == report->columns)
        fprintf(report->out, "{\"table\":\"%s\"", report->table);
    if (*text && column->is_number) {
        fprintf(report->out, ",\"%s\":%s", column->name, text);
    } else if (*text) {
        fprintf(report->out, ",\"%s\":\"", column->name);
        for (; *text; text++) {
            if (*text == '"' || *text == '\\')
                fputc('\\', report->out);
            fputc(*text, report->out);
        }
        fputc('"', report->out);
    }
    if (!column[1].name)
        fputs("}\n", report->out);
}

void report_cell(struct report *report, const char *format, ...)
{
    const struct column *column = report->next;
    char raw[CELL_MAX], text[CELL_MAX];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(raw, sizeof(raw), format, arguments);
    va_end(arguments);
    text_sanitize(text, sizeof(text), span_of_string(raw));
    report->next = column[1].name ? column + 1 : report->columns;
    if (report->is_json)
        put_json(report, column, text);
    else
        fprintf(report->out, column[1].name ? "%*s  " : "%*s\n",
                column->is_number ? column->width : -column->width, *text ? text : "-");
}

void report_number(struct report *report, double number)
{
    if (isfinite(number))
        report_cell(report, "%.0f", number);
    else
        report_text(report, "");
}
