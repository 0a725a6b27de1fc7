rfc5444 = declare_dependency(
  dependencies: base,
  link_with: static_library('rfc5444', files('reader.c', 'writer.c'), dependencies: base),
)
