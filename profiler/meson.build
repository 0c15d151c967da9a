profiler_lib = static_library('profiler',
  'advice.c', 'chart.c', 'plan.c', 'profile.c', 'session.c', 'survey.c', 'sweep.c', 'writer_counts.c',
  dependencies: common)
profiler = declare_dependency(link_with: profiler_lib, dependencies: common)
