#include "kernels.h"

extern const sp_kernels sp_kernels_baseline;
#ifdef SP_X86_VARIANTS
extern const sp_kernels sp_kernels_avx2, sp_kernels_avx512;
#endif

const sp_kernels *sp_kernels_available(int index)
{
    const sp_kernels *found[3];
    int count = 0;
#ifdef SP_X86_VARIANTS
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
            found[count++] = &sp_kernels_avx512;
        found[count++] = &sp_kernels_avx2;
    }
#endif
    found[count++] = &sp_kernels_baseline;
    return index >= 0 && index < count ? found[index] : NULL;
}
