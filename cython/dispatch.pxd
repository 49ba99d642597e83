cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && !defined(__AVX2__)
    #define STVF_HOT __attribute__((flatten, target_clones("fma", "default"))) void
    #define STVF_WIDE __attribute__((flatten, target_clones("avx512f", "fma", "default"))) void
    #else
    #define STVF_HOT void
    #define STVF_WIDE void
    #endif
    static inline double stvf_larger(double a, double b) { return a > b ? a : b; }
    static inline double stvf_smaller(double a, double b) { return a < b ? a : b; }
    """
    # The return type of a function that is compiled twice. The loader takes the version with AVX
    # and FMA if the processor has them, so one wheel serves all.
    ctypedef void hot "STVF_HOT"
    # The same with a third version, for AVX-512. It suits long loops over plain arrays.
    ctypedef void wide "STVF_WIDE"
    # The return type of a function that is compiled once, and for size. It suits the last few
    # cells, which fill no group.
    ctypedef void cold "__attribute__((cold, flatten, noinline)) void"
    # These become single instructions, where Cython's max and min may become branches.
    double larger "stvf_larger"(double a, double b) noexcept nogil
    double smaller "stvf_smaller"(double a, double b) noexcept nogil
