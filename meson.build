project(
  'sparsepath',
  'c',
  version: '0.1.0',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=gnu11', 'warning_level=2', 'b_ndebug=if-release'],
)

# Where the processor has it, as on ARM, a compiler fuses a * b + c as it pleases. The double-double
# sums need each operation rounded as written. The vector kernels turn fusing on for themselves.
add_project_arguments(
  meson.get_compiler('c').get_supported_arguments('-ffp-contract=off'),
  language: 'c',
)

py = import('python').find_installation(pure: false)
subdir('src')

# Meson excludes by exact path, so name the bytecode cache of every folder.
folders = run_command(
  py,
  '-c',
  'import glob, sys; print(*glob.glob("**/", root_dir=sys.argv[1], recursive=True))',
  meson.current_source_dir() / 'python/sparsepath',
  check: true,
).stdout().split()
excluded = ['__pycache__']
foreach folder : folders
  excluded += folder / '__pycache__'
endforeach
install_subdir(
  'python/sparsepath',
  install_dir: py.get_install_dir(),
  exclude_directories: excluded,
)
