# A folder includes only from those above it in this list. scripts/check-layers reads the order here.
subdir('program')
subdir('guest')
subdir('syntax')
subdir('process')
subdir('controller')
subdir('query')
subdir('explore')
subdir('gdb')
subdir('page')

# The command carries these files as strings, so that it needs nothing beside it.
foreach header, paths : {
  'gdb_script.h': {'GDB_SCRIPT': 'gdb/turnback.py', 'GDB_EDITORS_SCRIPT': 'gdb/editors.py'},
  'page_assets.h': {
    'PAGE_HTML': 'page/page.html',
    'PAGE_CSS': 'page/page.css',
    'PAGE_JS': 'page/page.js',
    'LANES_JS': 'page/lanes.js',
    'PANEL_JS': 'page/panel.js',
  },
}
  strings = {}
  foreach name, path : paths
    content = import('fs').read(path).replace('\\', '\\\\').replace('"', '\\"').replace('?', '\\?').replace('\n', '\\n')
    strings += {name: '"' + content + '"'}
  endforeach
  configure_file(output: header, configuration: strings)
endforeach
