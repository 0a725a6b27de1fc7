dlep = declare_dependency(
  dependencies: model,
  link_with: static_library('dlep',
    files(
      'profile.c',
      'codec/addresses.c', 'codec/decode.c', 'codec/encode.c', 'codec/fault.c', 'codec/items.c',
      'codec/rules.c', 'codec/signal.c',
      'draft14/credit.c', 'draft14/dialect.c', 'draft14/discovery.c', 'draft14/rules.c',
      'draft14/send.c', 'draft14/terms.c', 'draft14/translate.c',
      'extensions/classification.c', 'extensions/credit.c', 'extensions/extension.c',
      'extensions/latency_range.c', 'extensions/link_id.c', 'extensions/multi_hop.c',
      'extensions/pause.c', 'extensions/private.c',
      'flow/classifications.c', 'flow/flow.c', 'flow/queues.c', 'flow/state.c', 'flow/windows.c',
      'session/addresses.c', 'session/dispatch.c', 'session/matching.c', 'session/process.c',
      'session/receive.c', 'session/request.c', 'session/session.c', 'session/shortcut.c',
    ),
    dependencies: model,
  ),
)
