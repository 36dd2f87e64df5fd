/* What the sources take from GCC and POSIX, for Microsoft's compiler. setup.py has it included
 * before every file. That compiler has no vector types, so the kernels run with one lane. */
#ifndef SUBGRAD_MSVC_H
#define SUBGRAD_MSVC_H

#include <intrin.h>
#include <string.h>
#include <time.h>

/* All attributes in the code that this compiler sees are hints. */
#define __attribute__(hints)

static inline int sg_lowest_bit(unsigned long long word) {
    unsigned long place;
    _BitScanForward64(&place, word);
    return (int)place;
}

static inline int sg_highest_bit(unsigned long long word) {
    unsigned long place;
    _BitScanReverse64(&place, word);
    return (int)place;
}

#define __builtin_ctzll(word) sg_lowest_bit(word)
#define __builtin_clzll(word) (63 - sg_highest_bit(word))

/* On 64-bit Windows an aligned access to eight bytes is atomic. */
#define __atomic_load(source, value, order) (*(value) = *(const volatile double *)(source))
#define __atomic_store(target, value, order) (*(volatile double *)(target) = *(value))

/* Declared as in windows.h, whose macros would clash with names in the generated code. */
union _LARGE_INTEGER;
__declspec(dllimport) int __stdcall QueryPerformanceCounter(union _LARGE_INTEGER *count);
__declspec(dllimport) int __stdcall QueryPerformanceFrequency(union _LARGE_INTEGER *rate);

static inline void sg_monotonic(struct timespec *now) {
    long long count, rate;
    QueryPerformanceCounter((union _LARGE_INTEGER *)&count);
    QueryPerformanceFrequency((union _LARGE_INTEGER *)&rate);
    now->tv_sec = (time_t)(count / rate);
    now->tv_nsec = (long)(count % rate * 1000000000 / rate);
}

#define clock_gettime(clock, now) sg_monotonic(now)

#endif
