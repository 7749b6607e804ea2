project(
  'turnback',
  'c',
  version: '0.1.0',
  license: 'MIT',
  meson_version: '>= 1.0',
  default_options: ['c_std=gnu11', 'buildtype=debugoptimized', 'warning_level=2'],
)

cc = meson.get_compiler('c')
add_project_arguments(
  '-D_GNU_SOURCE',
  '-Wno-missing-field-initializers',
  cc.get_supported_arguments('-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wformat=2', '-Wno-format-nonliteral'),
  # With lazy binding, each forked run would look the same symbols up again.
  cc.get_supported_arguments('-fno-plt'),
  language: 'c',
)

# What runs inside a user's program, and what only the command needs.
library_dependencies = [dependency('threads'), dependency('libzstd'), dependency('libxxhash')]
microhttpd = dependency('libmicrohttpd')
command_dependencies = [dependency('jansson'), dependency('libb2'), dependency('libdw'), dependency('libelf'), dependency('libarchive'), microhttpd, cc.find_library('m')]

public_include = include_directories('core/include')
private_include = include_directories('.')

# Each layer adds to these: the first goes into libturnback, and the second into the command.
library_sources = []
command_sources = []
subdir('core')
subdir('tracer')
subdir('replay')
subdir('snapshot')
subdir('timetravel')

# A handler's signature is fixed, and many use only part of it.
handler_args = ['-Wno-unused-parameter']

library_settings = {'include_directories': [public_include, private_include], 'gnu_symbol_visibility': 'hidden'}
libuv = dependency('libuv')
io = static_library('io', io_sources, c_args: handler_args, dependencies: libuv, kwargs: library_settings)
# C++ may throw through an interposed function. And stores that are merged hold up the loads that follow them.
# The loader may allocate when it is asked where a thread-local variable is.
library_args = ['-fexceptions', '-fno-tree-slp-vectorize', '-ftls-model=initial-exec']
inner = static_library('inner', library_sources, c_args: library_args, dependencies: library_dependencies, kwargs: library_settings)
libturnback = both_libraries(
  'turnback',
  libc_sources,
  mode_sources,
  objects: [inner.extract_all_objects(recursive: false), io.extract_all_objects(recursive: false)],
  c_args: library_args,
  dependencies: library_dependencies + libuv,
  soversion: 0,
  install: true,
  kwargs: library_settings,
)
turnback_dep = declare_dependency(link_with: libturnback.get_static_lib(), include_directories: public_include)

# This goes into other people's programs, so it brings no library with it, and exports only its interposers. It runs
# before any other, and allocates from a heap of its own: see timetravel/guest/isolation.h.
guest_link_args = ['-Wl,-z,initfirst', '-Wl,-z,now', '-Wl,--exclude-libs,ALL', '-static-libgcc']
foreach name : guest_wrapped
  guest_link_args += '-Wl,--wrap=' + name
endforeach
guest_folder = get_option('prefix') / get_option('libdir') / 'turnback'
guest_folder_from_command = run_command(
  ['realpath', '--canonicalize-missing', '--no-symlinks', '--relative-to', get_option('prefix') / get_option('bindir'), guest_folder],
  check: true,
).stdout().strip()
if get_option('b_sanitize') == 'none'
  libguest = shared_library(
    'turnback-guest',
    guest_sources,
    c_args: library_args + ['-fno-builtin-strlen', '-fno-builtin-memmove'], # for launch.c
    link_with: inner,
    link_args: guest_link_args,
    dependencies: [dependency('libzstd', static: true), dependency('libxxhash', static: true)],
    install: true,
    install_dir: guest_folder,
    kwargs: library_settings,
  )
endif

http = static_library(
  'turnback-http',
  http_sources,
  c_args: handler_args,
  dependencies: microhttpd,
  install: true,
  kwargs: library_settings,
)
shared_http = shared_library(
  'turnback-http',
  link_whole: http,
  link_with: libturnback,
  dependencies: microhttpd,
  soversion: 0,
  install: true,
)
turnback_http_dep = declare_dependency(link_with: [http, libturnback.get_static_lib()], include_directories: public_include)

public_headers = files('core/include/turnback.h', 'core/include/turnback/io.h', 'core/include/turnback/supervisor.h', 'core/include/turnback/http.h')
install_subdir('core/include', install_dir: get_option('includedir'), strip_directory: true)
meson.override_dependency('turnback', turnback_dep)
meson.override_dependency('turnback-http', turnback_http_dep)

# The libraries are named as flags and not as packages, so that only static linking needs their development files.
pkgconfig = import('pkgconfig')
pkgconfig.generate(
  name: 'turnback',
  description: 'An actor runtime with a flight recorder',
  libraries: ['-L${libdir}', '-lturnback'],
  libraries_private: ['-luv', '-lzstd', '-lxxhash', '-pthread'],
)
pkgconfig.generate(
  name: 'turnback-http',
  description: 'An HTTP server for Turnback',
  requires: 'turnback',
  libraries: ['-L${libdir}', '-lturnback-http'],
  libraries_private: '-lmicrohttpd',
)

# Meson gives the files for an uninstalled build the folders of an installed one, and no option changes that.
if not meson.is_subproject()
  meson.add_postconf_script(
    'sed',
    '--in-place',
    '--expression=/^includedir=/d',
    '--expression=s|^libdir=.*|libdir=${prefix}|',
    '--expression=/^srcdir=/a includedir=${srcdir}/core/include',
    '--expression=/^Libs: /s|$| -Wl,-rpath,${libdir}|',
    '--expression=/^Libs: /a Cflags: -I${includedir}',
    meson.current_build_dir() / 'meson-uninstalled/turnback-uninstalled.pc',
    meson.current_build_dir() / 'meson-uninstalled/turnback-http-uninstalled.pc',
  )
endif

internal_dep = declare_dependency(
  link_with: [
    static_library(
      'command',
      command_sources,
      c_args: '-DGUEST_FOLDER_FROM_COMMAND="@0@"'.format(guest_folder_from_command),
      include_directories: [public_include, private_include],
      dependencies: library_dependencies + command_dependencies,
    ),
    libturnback.get_static_lib(),
  ],
  include_directories: [public_include, private_include],
  dependencies: library_dependencies + command_dependencies,
)

subdir('cli')
subdir('docs')

if get_option('examples').disable_auto_if(meson.is_subproject()).allowed()
  # `scripts/setup --demo` installs none of these: then acmeair and the tests are left out.
  sqlite = dependency('sqlite3', required: false)
  cmocka = dependency('cmocka', required: false)
  seccomp = dependency('libseccomp', required: false)
  subdir('examples')
  if sqlite.found() and cmocka.found() and seccomp.found() and add_languages('cpp', native: false, required: false)
    subdir('tests')
  endif
endif
