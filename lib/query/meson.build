query_needs = [model, json_c]
query = declare_dependency(
  dependencies: query_needs,
  link_with: static_library('query', files('field.c', 'query.c', 'ranking.c'),
    dependencies: query_needs),
)
