subject_sources = files(
  'subjects/crash.c',
  'subjects/epochs.c',
  'subjects/fragile.c',
  'subjects/habits/light.c',
  'subjects/handles.c',
  'subjects/messenger.c',
  'subjects/mystery.c',
  'subjects/oddities.c',
  'subjects/purses.c',
  'subjects/race.c',
  'subjects/random.c',
  'subjects/runners.c',
  'subjects/scale.c',
  'subjects/service.c',
  'subjects/shelf.c',
  'subjects/filing.c',
  'subjects/errands.c',
  'subjects/subject.c',
  'subjects/swarm.c',
  'subjects/tangle.c',
  'subjects/unrecorded.c',
  'subjects/vectors.c',
  'subjects/world.c',
)
subject = executable('subject', subject_sources, c_args: handler_args, dependencies: turnback_dep)
subject_shared = executable(
  'subject_shared',
  objects: subject.extract_all_objects(recursive: false),
  link_with: libturnback.get_shared_lib(),
)
slow_disk = shared_module('slow_disk', 'subjects/slow_disk.c')
web = executable('web', 'subjects/web.c', c_args: handler_args, dependencies: turnback_http_dep)
nosy_malloc = shared_module('nosy_malloc', 'subjects/nosy_malloc.c')
from_cpp = executable(
  'from_cpp',
  'subjects/from_cpp.cpp',
  cpp_args: '-Wno-missing-field-initializers',
  include_directories: public_include,
  link_with: libturnback.get_shared_lib(),
)
streams = executable('streams', 'subjects/streams.cpp', override_options: 'cpp_std=c++17', dependencies: turnback_dep)
plugin = shared_module('plugin', 'subjects/habits/plugin.c')

# Without these libraries, the tests that need them are left out. scripts/setup installs them all.
habit_libraries = []
foreach name : ['sqlite3', 'libcrypto', 'zlib', 'lua5.4', 'libxml-2.0', 'glib-2.0', 'lmdb', 'hiredis', 'libcurl', 'libseccomp']
  habit_libraries += dependency(name, include_type: 'system', required: false, disabler: true)
endforeach
habit_settings = {
  'c_args': handler_args,
  'include_directories': public_include,
  'link_with': libturnback.get_shared_lib(),
  'link_args': '-Wl,--as-needed',
  'dependencies': [habit_libraries, cc.find_library('m')],
}
habit_sources = []
foreach name : ['careless', 'hazardous', 'heavy', 'threaded', 'light', 'lists', 'main']
  habit_sources += 'subjects/habits' / name + '.c'
endforeach
habits = [
  executable('habits', habit_sources, kwargs: habit_settings),
  executable('library_habits', 'subjects/habits/libraries.c', 'subjects/habits/main.c', kwargs: habit_settings),
]
executable('chores', 'subjects/chores.c', kwargs: habit_settings)

guest_parts = []
foreach name : ['buggy', 'exact', 'exacting', 'fussy', 'hazardous', 'main', 'talking']
  guest_parts += 'subjects/guests' / name + '.c'
endforeach
guest = executable('guest', guest_parts, c_args: handler_args, dependencies: [dependency('threads'), cc.find_library('m')])

confined = executable('confined', 'support/confined.c', dependencies: seccomp)

test_dependencies = [internal_dep, cmocka]
support = static_library(
  'support',
  'support/script.c',
  'support/browser.c',
  'support/guests.c',
  'support/habits.c',
  'support/history.c',
  'support/network.c',
  'support/recordings.c',
  'support/sink.c',
  'support/mystery.c',
  'support/support.c',
  c_args: handler_args,
  dependencies: test_dependencies,
)
common = {
  'depends': [turnback, libturnback.get_shared_lib(), shared_http, hello, bank, chat, counters, acmeair, acmeair_load, races, races_mended, raft, savina, subject, subject_shared, web, from_cpp, nosy_malloc, slow_disk, streams, plugin, confined],
  'env': {'TEST_BUILD': meson.project_build_root(), 'TEST_SOURCE': meson.project_source_root()},
  'timeout': 600,
}

# .ci/run runs the suite 'sanitized' again under ASan, and 'threads' under TSan. The suite 'criu' takes snapshots
# with CRIU, and fails without one. A test marked 'both' is in it, and runs again in the suite 'builtin', with that kind.
tests = [
  ['snapshot/image/test_random_programs', 'both'],
  ['snapshot/image/test_snapshots', 'both'],
  ['snapshot/criu/test_criu', 'criu'],
  ['snapshot/builtin/test_container', 'builtin'],
  ['snapshot/recorder/test_limits', 'builtin'],
  ['snapshot/recorder/test_metrics', 'builtin', habits],
  ['examples/test_acmeair_replay', 'both'],
  ['examples/test_acmeair_soak', 'both'],
  ['snapshot/recording/test_damage', 'both'],
  ['snapshot/recorder/test_gaps', 'both'],
  ['snapshot/recorder/test_kills', 'both'],
  ['snapshot/recording/test_retention', 'both'],
  ['snapshot/recording/test_travel', 'both'],
  ['timetravel/controller/test_checkpoints', 'both'],
  ['timetravel/query/test_find', 'both'],
  ['timetravel/gdb/test_gdb', 'both'],
  ['timetravel/gdb/test_editors', 'both'],
  ['timetravel/query/test_why', 'both'],
  ['timetravel/explore/test_services', 'both'],
  ['replay/state/test_foresight', 'both'],
  ['snapshot/recorder/test_pacing', 'both'],
  ['replay/run/test_exact', ['sanitized', 'threads']],
  ['replay/run/test_crash', 'plain'],
  ['replay/run/test_stacks', 'plain'],
  ['timetravel/explore/test_branches', 'sanitized'],
  ['replay/explore/test_dpor', 'plain'],
  ['replay/explore/test_races', 'plain'],
  ['replay/explore/test_properties', 'sanitized'],
  ['replay/world/test_faults', 'sanitized'],
  ['replay/files/test_copy', 'both'],
  ['examples/test_raft', 'plain'],
  ['core/supervision/test_supervisor', ['sanitized', 'threads']],
  ['timetravel/page/test_page', 'criu'],
  ['timetravel/query/test_export', 'sanitized'],
  ['cli/test_manual', 'criu'],
  ['cli/prompt/test_terminal', 'criu'],
  ['cli/prompt/test_prompt', 'sanitized'],
  ['snapshot/recorder/test_rotation', 'plain'],
  ['snapshot/recording/test_unpack', 'sanitized'],
  ['examples/test_acmeair', ['sanitized', 'threads']],
  ['examples/test_savina', ['sanitized', 'threads']],
  ['core/sched/test_governor', 'sanitized'],
  ['core/actor/test_heap', ['sanitized', 'threads']],
  ['tracer/recorder/test_coder', 'sanitized'],
  ['examples/test_chat', ['sanitized', 'threads']],
  ['examples/test_counters', ['sanitized', 'threads']],
  ['core/http/test_http', ['sanitized', 'threads']],
  ['core/http/test_protocol', 'sanitized'],
  ['core/http/test_connections', ['sanitized', 'threads']],
  ['core/actor/test_sources', ['sanitized', 'threads']],
  ['core/io/test_streams', ['sanitized', 'threads']],
  ['core/io/test_idle', ['sanitized', 'threads']],
  ['core/io/test_stdin', ['sanitized', 'threads']],
  ['core/io/test_timers', ['sanitized', 'threads']],
  ['replay/calls/test_outside', ['sanitized', 'threads']],
  ['replay/seal/test_seal', 'both'],
  ['snapshot/recorder/test_recorder', 'plain'],
  ['core/actor/test_actors', ['sanitized', 'threads']],
  ['core/run/test_misuse', 'sanitized'],
  ['core/message/test_promises', ['sanitized', 'threads']],
  ['core/message/test_floods', ['sanitized', 'threads']],
  ['core/sched/test_scheduler', ['sanitized', 'threads']],
  ['tracer/format/test_entry', 'sanitized'],
  ['tracer/format/test_segment', 'sanitized'],
  ['tracer/program/test_tracing', ['sanitized', 'threads']],
  ['replay/state/test_divergence', 'sanitized'],
  ['replay/state/test_table', 'sanitized'],
  ['timetravel/syntax/test_names', 'sanitized'],
  ['cli/test_bad_input', 'sanitized'],
  ['cli/test_output', 'plain'],
  ['core/run/test_handlers', 'plain'],
  ['install/test_uninstalled', 'plain'],
  ['scripts/test_check_layers', 'plain'],
  ['scripts/test_get_criu', 'plain'],
  ['docs/test_production', 'criu'],
]
foreach name : ['core/libc/test_everyday', 'core/libc/test_libraries', 'core/outside/test_survival', 'replay/check/test_warnings']
  tests += [[name, 'both', habits]]
endforeach
if get_option('b_sanitize') == 'none'
  common += {'depends': common['depends'] + [libguest, guest]}
  foreach name : ['guests', 'hazards', 'looking', 'servers', 'varying']
    tests += [['timetravel/guest/test_' + name, 'both']]
  endforeach
endif

# Otherwise a CRIU that has stopped working would go unnoticed, since the other kind takes its place.
only_criu = {'env': common['env'] + {'TURNBACK_SNAPSHOTS': 'criu'}}
only_builtin = {'env': common['env'] + {'TURNBACK_SNAPSHOTS': 'builtin'}}
as_user = find_program('support/unprivileged')
foreach each : tests
  name = each[0]
  suites = [each[1]]
  program = executable(name.split('/')[-1], name + '.c', c_args: handler_args, link_with: support, dependencies: test_dependencies)
  settings = common + {'depends': common['depends'] + each.get(2, [])}
  if 'both' not in suites and 'criu' not in suites
    test(name, program, suite: each[1], kwargs: settings)
    continue
  endif
  test(name, program, suite: 'criu', kwargs: settings + only_criu)
  if name == 'snapshot/recorder/test_gaps' # which mounts a small disk, as no container may
    test(name + ' builtin', program, suite: 'builtin', kwargs: settings + only_builtin)
  elif 'both' in suites
    test(name + ' confined', confined, args: program, suite: 'builtin', kwargs: settings)
  endif
  if name in ['snapshot/image/test_snapshots', 'timetravel/gdb/test_gdb', 'timetravel/guest/test_looking']
    test(name + ' unprivileged', as_user, args: program, suite: 'criu', kwargs: settings + only_criu)
    test(name + ' unprivileged, confined', confined, args: [as_user.full_path(), program], suite: 'builtin', kwargs: settings)
  endif
endforeach

subdir('core/libc')

executable('bare', 'bench/bare.c', dependencies: internal_dep)
foreach name : ['explore', 'memory', 'ordinary_c', 'snapshot_size', 'strategies', 'travel']
  program = executable(name, 'bench' / name + '.c', c_args: handler_args, link_with: support, dependencies: test_dependencies)
  benchmark(name, program, kwargs: common)
endforeach

# Any compiler checks the fuzz targets. Only the build that scripts/fuzz sets up can link them.
foreach name : ['manifest', 'trace', 'turn_name']
  settings = {'sources': 'fuzz' / name + '.c', 'c_args': handler_args, 'dependencies': internal_dep}
  if '-fsanitize=fuzzer-no-link' in get_option('c_args')
    executable('fuzz_' + name, link_args: '-fsanitize=fuzzer', kwargs: settings)
  else
    static_library('fuzz_' + name, kwargs: settings)
  endif
endforeach
