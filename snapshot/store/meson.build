# A recording's folder: its files, the page store and the size bound.
command_sources += files(
  'bundle.c',
  'checked_file.c',
  'document.c',
  'file_store.c',
  'folder.c',
  'known_hashes.c',
  'image_writer.c',
  'page_writer.c',
  'pages.c',
  'snapshot.c',
  'space.c',
  'temporary.c',
)
