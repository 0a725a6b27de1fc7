dlep = declare_dependency(
  dependencies: base,
  link_with: static_library('dlep',
    files('dialect.c', 'dialect_credit.c', 'dialect_terms.c', 'draft14.c', 'translate.c') +
    files('decode.c', 'dispatch.c', 'encode.c', 'outline.c', 'receive.c', 'request.c', 'rules.c', 'session.c',
      'signal.c',
      'classification.c', 'credit.c', 'flow.c', 'pause.c',
      'extension.c', 'latency_range.c', 'link_id.c', 'multi_hop.c', 'private.c'),
    dependencies: base,
  ),
)
