#include <cpuid.h>

#include "esp_crypto.h"

uint32_t esp_cpu_features(void)
{
    uint32_t eax = 0;
    uint32_t ebx = 0;
    uint32_t ecx = 0;
    uint32_t edx = 0;
    __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx);

    // The builtins also check that the kernel saves the wide registers.
    __builtin_cpu_init();
    bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
    bool avx512 = avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw")
        && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");

    return (ecx & bit_VAES ? CPU_VAES : 0) | (ecx & bit_VPCLMULQDQ ? CPU_VPCLMULQDQ : 0) | (avx2 ? CPU_AVX2 : 0)
        | (avx512 ? CPU_AVX512 : 0);
}
