dlep = declare_dependency(
  dependencies: model,
  link_with: static_library('dlep',
    files(
      'profile.c',
      'codec/decode.c', 'codec/encode.c', 'codec/rules.c', 'codec/shortcut.c', 'codec/signal.c',
      'draft14/credit.c', 'draft14/dialect.c', 'draft14/rules.c', 'draft14/terms.c',
      'draft14/translate.c',
      'extensions/classification.c', 'extensions/credit.c', 'extensions/extension.c',
      'extensions/flow.c', 'extensions/latency_range.c', 'extensions/link_id.c',
      'extensions/multi_hop.c', 'extensions/pause.c', 'extensions/private.c',
      'session/addresses.c', 'session/dispatch.c', 'session/receive.c',
      'session/request.c', 'session/session.c',
    ),
    dependencies: model,
  ),
)
