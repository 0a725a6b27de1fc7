links_needs = [damp, feed, history, table]
links = declare_dependency(
  dependencies: links_needs,
  link_with: static_library('links',
    files(
      'events.c', 'filters.c', 'links.c', 'update.c', 'work.c',
    ),
    dependencies: links_needs,
  ),
)
