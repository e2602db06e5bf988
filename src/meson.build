cc = meson.get_compiler('c')
maths = cc.find_library('m', required: false)
# These let loops with comparisons and square roots be vectorized. They change no result.
vector_args = cc.get_supported_arguments('-fno-trapping-math', '-fno-math-errno')

variants = {'baseline': []}
dispatch_args = []
if host_machine.cpu_family() == 'x86_64' and cc.has_multi_arguments('-mavx512f', '-mavx512dq')
  variants += {
    'avx2': ['-mavx2', '-mfma'],
    'avx512': ['-mavx2', '-mfma', '-mavx512f', '-mavx512dq', '-mprefer-vector-width=512'],
  }
  dispatch_args = ['-DSP_X86_VARIANTS']
endif
kernel_variants = []
foreach name, flags : variants
  kernel_variants += static_library(
    'kernels_' + name,
    'simd/kernels.c',
    c_args: ['-DSP_VARIANT=' + name, '-ffp-contract=fast'] + vector_args + flags,
    gnu_symbol_visibility: 'hidden',
  )
endforeach
simd = static_library(
  'simd',
  'simd/dispatch.c',
  c_args: dispatch_args,
  link_whole: kernel_variants,
  gnu_symbol_visibility: 'hidden',
)
ode = static_library(
  'ode',
  ['ode/dormand_prince.c', 'ode/events.c'],
  c_args: vector_args,
  gnu_symbol_visibility: 'hidden',
)

# Each has a .pyx and a .pxd.
modules = [
  'anchored',
  'banded',
  'banded_hessian',
  'barriers',
  'bspline',
  'cholesky',
  'coordinates',
  'coupled',
  'curved',
  'dense',
  'departure',
  'descent',
  'design',
  'driver',
  'factorial',
  'hessian',
  'hop',
  'kernels',
  'laplace',
  'line_search',
  'local',
  'lookout',
  'loss',
  'margins',
  'memory',
  'newton',
  'penalty',
  'pointwise',
  'prior',
  'projection',
  'recorder',
  'refit',
  'rowspace',
  'screening',
  'search',
  'shortlist',
  'sketch',
  'sparse',
  'start',
  'state',
  'stepper',
  'straight',
  'subfactor',
  'submodel',
  'threads',
  'trend',
  'woodbury',
]
# Called from Python only, so without a .pxd.
entry_points = [
  'api',
  'cox',
  'evidence',
  'exports',
  'families',
  'piecewise',
  'precision',
  'shaped',
  'smooth',
  'triangle',
]
if get_option('probes')
  entry_points += 'probes'
endif

checks = get_option('checked') ? 'True' : 'False'
directives = [
  'language_level=3',
  'cdivision=True',
  'cpow=True',
  'auto_pickle=False',
  'binding=False',
  'wraparound=False',
  'boundscheck=' + checks,
  'initializedcheck=' + checks,
]
# Generated code has unused helpers and parameters.
generated_args = cc.get_supported_arguments('-Wno-unused-parameter', '-Wno-unused-function')

sources = files('ode.pxd', 'wide.pxd')
outputs = []
foreach name : modules
  sources += files(name + '.pxd')
endforeach
foreach name : modules + entry_points
  sources += files(name + '.pyx')
  outputs += name + '.c'
endforeach
translated = custom_target(
  input: sources,
  output: outputs,
  command: [py, files('translate.py'), '@OUTDIR@', ','.join(directives), '@INPUT@'],
)

foreach index : range(outputs.length())
  py.extension_module(
    (modules + entry_points)[index],
    translated[index],
    c_args: vector_args + generated_args,
    link_with: [simd, ode],
    dependencies: maths,
    install: true,
    subdir: 'sparsepath/_core',
  )
endforeach
