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

# Lowest layer first. A module has a .pyx, a .pxd, or both.
layers = {
  'simd': ['kernels'],
  'ode': ['ode'],
  'base': ['memory', 'threads', 'products', 'cholesky', 'tall_qr', 'concordance'],
  'losses': [
    'loss', 'canonical', 'pointwise', 'families', 'multinomial', 'risk_sets', 'cox',
    'callback_loss', 'coefficient_loss', 'graphical', 'python_function',
  ],
  'penalties': ['penalty', 'prior', 'python_penalty'],
  'designs': [
    'design', 'sketch', 'dense', 'sparse', 'stacked', 'coordinates', 'wrapped', 'basis', 'grouped',
    'contrasts', 'coupled',
  ],
  'solver': [
    'working_set', 'polar', 'point', 'tolerances', 'state', 'gram', 'woodbury', 'hessian_factor',
    'hessian', 'newton', 'margins', 'line_search', 'barriers', 'shortlist', 'screening', 'descent',
  ],
  'blocks': ['forecast', 'schur', 'nodes', 'tableau', 'course', 'audit', 'block'],
  'path': [
    'trail', 'tangent', 'stepper', 'straight', 'hop', 'curved', 'pace', 'start', 'stopping',
    'recorder', 'driver', 'look_alikes', 'near_misses',
  ],
  'evidence': [
    'path_points', 'laplace', 'scorer', 'support_search', 'submodel', 'subfactor', 'rowspace',
    'subhessian', 'hyperprior', 'refit', 'stepwise', 'leverage', 'regression_scorer', 'outsiders',
    'quadratic_model', 'offers', 'slab', 'support_walk', 'support_average',
  ],
  'trend': [
    'double_double', 'falling_factorial', 'trend_design', 'banded', 'bspline', 'spline_system',
    'trend_screening', 'trend_state', 'banded_hessian', 'trend_model', 'knot_fit', 'knot_moves',
    'trend_scorer',
  ],
  'entry': ['assembly', 'translation', 'api', 'scoring', 'appraisal', 'row_products'] + (
    get_option('probes') ? ['probes'] : []
  ),
  'cython_api': ['cython_api'],
}

checks = get_option('checked') ? 'True' : 'False'
directives = [
  'language_level=3',
  'cdivision=True',
  'cpow=True',
  'auto_pickle=False',
  'binding=False',
  'freethreading_compatible=True',
  'wraparound=False',
  'boundscheck=' + checks,
  'initializedcheck=' + checks,
]
# Generated code has unused helpers and parameters.
generated_args = cc.get_supported_arguments('-Wno-unused-parameter', '-Wno-unused-function')

fs = import('fs')
sources = files('../python/sparsepath/cython_api.pxd')
modules = []
outputs = []
foreach layer, names : layers
  foreach name : names
    stem = layer / name
    if fs.exists(stem + '.pyx')
      sources += files(stem + '.pyx')
      modules += name
      outputs += name + '.c'
    endif
    if fs.exists(stem + '.pxd') or not fs.exists(stem + '.pyx')
      sources += files(stem + '.pxd')
    endif
  endforeach
endforeach
# In a cross build `py` is the target's, which may be emulated and have no Cython.
translator = meson.is_cross_build() ? find_program('python3', native: true) : py
translated = custom_target(
  input: sources,
  output: outputs,
  command: [translator, files('translate.py'), '@OUTDIR@', ','.join(directives), '@INPUT@'],
)

foreach index : range(modules.length())
  py.extension_module(
    modules[index],
    translated[index],
    c_args: vector_args + generated_args,
    link_with: [simd, ode],
    dependencies: maths,
    install: true,
    subdir: modules[index] == 'cython_api' ? 'sparsepath' : 'sparsepath/_core',
  )
endforeach
