/* The keys of `top`. */
#include <curses.h>

#include "top/screen.h"

#define ESCAPE 27
#define DELETE 127

static bool is_enter(int key)
{
    return key == '\n' || key == '\r' || key == KEY_ENTER;
}

static bool is_backspace(int key)
{
    return key == KEY_BACKSPACE || key == '\b' || key == DELETE;
}

static void type(struct screen *screen, int key)
{
    const size_t length = strlen(screen->search);

    if (key == ESCAPE)
        memset(screen->search, 0, sizeof(screen->search));
    else if (is_backspace(key) && length > 0)
        screen->search[length - 1] = '\0';
    else if (key >= ' ' && key < DELETE && length + 1 < sizeof(screen->search))
        screen->search[length] = (char)key;
    screen->is_typing = key != ESCAPE && !is_enter(key);
    screen->chosen_row = 0;
}

static void start_over(struct screen *screen, bool is_inside)
{
    memset(screen->search, 0, sizeof(screen->search));
    screen->is_inside = is_inside;
    screen->chosen_row = 0;
}

static void move_choice(struct screen *screen, int key)
{
    if (key == KEY_DOWN || key == KEY_NPAGE)
        screen->chosen_row += key == KEY_DOWN ? 1 : screen_page_rows();
    else if (key == KEY_UP || key == KEY_PPAGE)
        screen->chosen_row -= min_u64(screen->chosen_row, key == KEY_UP ? 1 : screen_page_rows());
    else if (key == KEY_HOME)
        screen->chosen_row = 0;
}

/* One at a time, since Enter acts on what was drawn after the key before it. */
int screen_take_keys(struct screen *screen)
{
    const int key = getch();

    if (key == ERR)
        return 0;
    if (screen->is_typing)
        type(screen, key);
    else if (key == 'q')
        return -1;
    else if (key == 's')
        screen->by_name = !screen->by_name;
    else if (key == '/')
        screen->is_typing = true;
    else if ((is_enter(key) || key == KEY_RIGHT) && screen->has_modem)
        start_over(screen, true);
    else if (key == ESCAPE || key == KEY_LEFT || is_backspace(key))
        start_over(screen, screen->is_inside && screen->search[0]);
    else
        move_choice(screen, key);
    return 1;
}
