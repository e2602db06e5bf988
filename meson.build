project(
  'sparsepath',
  'c',
  version: '0.1.0',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=gnu11', 'warning_level=2', 'b_ndebug=if-release'],
)

py = import('python').find_installation(pure: false)
subdir('src')
install_subdir(
  'python/sparsepath',
  install_dir: py.get_install_dir(),
  exclude_directories: ['__pycache__', '_core/__pycache__'],
)
