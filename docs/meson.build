man_page = files('../scripts/man-page')
foreach section, input : {'1': turnback, '3': public_headers}
  custom_target(
    output: 'turnback.' + section,
    command: [man_page, section, input],
    capture: true,
    install: true,
    install_dir: get_option('mandir') / 'man' + section,
  )
endforeach
install_man('man/turnback-get-criu.1')

manual = get_option('datadir') / 'doc' / 'turnback'
install_data('../README.md', '../CONTRIBUTING.md', install_dir: manual)
install_data('../LICENSE', rename: 'copyright', install_dir: manual)
install_subdir('.', install_dir: manual / 'docs', strip_directory: true, exclude_files: 'meson.build', exclude_directories: 'man')
