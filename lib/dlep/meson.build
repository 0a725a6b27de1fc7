dlep = declare_dependency(
  dependencies: base,
  link_with: static_library('dlep',
    files(
      'decode.c', 'encode.c', 'profile.c', 'rules.c', 'signal.c',
      'dispatch.c', 'receive.c', 'request.c', 'session.c', 'shortcut.c',
      'extension.c', 'latency_range.c', 'link_id.c', 'multi_hop.c', 'private.c',
      'classification.c', 'credit.c', 'flow.c', 'pause.c',
      'dialect.c', 'dialect_credit.c', 'dialect_terms.c', 'draft14.c', 'translate.c',
    ),
    dependencies: base,
  ),
)
