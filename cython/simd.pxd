# Four numbers that one instruction works on: each is in its own lane.
#
# Cython takes `lanes` for a double, and C for a vector. So + - * / work lane by lane, also with a
# number on one side. An assignment of a number needs `spread`.
#
# The last group of an array may have a `count` of fewer than four. Its spare lanes read what the
# first lane does, and are never written.

cdef extern from *:
    """
    typedef double stvf_lanes __attribute__((vector_size(32), aligned(8)));

    // A call would pass vectors differently with and without AVX, so there must be none.
    #define STVF_INLINE static inline __attribute__((always_inline))
    #define STVF_LANES(value) (stvf_lanes){value(0), value(1), value(2), value(3)}
    // The lanes with these numbers, where those of b follow those of a.
    #if defined(__clang__) || __GNUC__ >= 12
    #define STVF_PICK __builtin_shufflevector
    #else
    #define STVF_LANE(a, b, n) (8 * n < sizeof(a) ? a : b)[n % (sizeof(a) / 8)]
    #define STVF_PICK(a, b, i, j, k, l) (stvf_lanes){ \\
        STVF_LANE(a, b, i), STVF_LANE(a, b, j), STVF_LANE(a, b, k), STVF_LANE(a, b, l)}
    #endif
    #define STVF_PLACE(lane) ((lane) < count ? (lane) * stride : 0)
    #define STVF_SPREAD(lane) number
    #define STVF_LOAD(lane) first[STVF_PLACE(lane)]
    #define STVF_MASKED(lane) ((lane) < count ? first[lane] : 0)
    #define STVF_GATHER(lane) values[index[STVF_PLACE(lane)]]

    STVF_INLINE stvf_lanes stvf_spread(double number) { return STVF_LANES(STVF_SPREAD); }

    STVF_INLINE stvf_lanes stvf_load(const double* first, int stride, int count) {
        return STVF_LANES(STVF_LOAD);
    }
    STVF_INLINE stvf_lanes stvf_load_or_zero(const double* first, int count) {
        if (__builtin_expect(count == 4, 1)) return *(const stvf_lanes*)first;
        return STVF_LANES(STVF_MASKED);
    }
    STVF_INLINE stvf_lanes stvf_two_pairs(const double* one, const double* other) {
        typedef double pair __attribute__((vector_size(16), aligned(8)));
        pair low = *(const pair*)one;
        pair high = *(const pair*)other;
        return STVF_PICK(low, high, 0, 1, 2, 3);
    }
    STVF_INLINE void stvf_load_rows(const double* first, int width, int count, stvf_lanes* out) {
        int k = 0;
        for (; count == 4 && k + 1 < width; k += 2) {  // two columns take half the instructions
            stvf_lanes even = stvf_two_pairs(first + k, first + k + 2 * width);
            stvf_lanes odd = stvf_two_pairs(first + k + width, first + k + 3 * width);
            out[k] = STVF_PICK(even, odd, 0, 4, 2, 6);
            out[k + 1] = STVF_PICK(even, odd, 1, 5, 3, 7);
        }
        for (; k < width; k++) out[k] = stvf_load(first + k, width, count);
    }
    STVF_INLINE stvf_lanes stvf_gather(
        const double* values, const int* index, int stride, int count
    ) {
        return STVF_LANES(STVF_GATHER);
    }
    STVF_INLINE void stvf_gather_rows(
        const double* table, int width, const int* index, int stride, int count, stvf_lanes* out
    ) {
        #define STVF_ROW(lane) (table + (Py_ssize_t)index[STVF_PLACE(lane)] * width + k)
        int k = 0;
        for (; k + 1 < width; k += 2) {
            stvf_lanes even = stvf_two_pairs(STVF_ROW(0), STVF_ROW(2));
            stvf_lanes odd = stvf_two_pairs(STVF_ROW(1), STVF_ROW(3));
            out[k] = STVF_PICK(even, odd, 0, 4, 2, 6);
            out[k + 1] = STVF_PICK(even, odd, 1, 5, 3, 7);
        }
        if (k < width) out[k] = STVF_LANES(*STVF_ROW);
    }
    STVF_INLINE void stvf_store(double* first, int stride, int count, stvf_lanes a) {
        if (stride == 1 && count == 4) *(stvf_lanes*)first = a;
        else for (int lane = 0; lane < count; lane++) first[lane * stride] = a[lane];
    }
    STVF_INLINE void stvf_scatter_add(
        double* values, const int* index, int stride, int count, stvf_lanes a
    ) {
        for (int lane = 0; lane < count; lane++) values[index[lane * stride]] += a[lane];
    }
    STVF_INLINE stvf_lanes stvf_roots(stvf_lanes a) {
        stvf_lanes result;
        #pragma GCC unroll 1
        for (int lane = 0; lane < 4; lane++) result[lane] = __builtin_sqrt(a[lane]);
        return result;
    }
    STVF_INLINE stvf_lanes stvf_maxima(stvf_lanes a, stvf_lanes b) {
        stvf_lanes result;
        #pragma GCC unroll 1
        for (int lane = 0; lane < 4; lane++) result[lane] = a[lane] > b[lane] ? a[lane] : b[lane];
        return result;
    }
    STVF_INLINE stvf_lanes stvf_minima(stvf_lanes a, stvf_lanes b) {
        stvf_lanes result;
        #pragma GCC unroll 1
        for (int lane = 0; lane < 4; lane++) result[lane] = a[lane] < b[lane] ? a[lane] : b[lane];
        return result;
    }
    STVF_INLINE stvf_lanes stvf_where_positive(stvf_lanes test, stvf_lanes a, stvf_lanes b) {
        __auto_type mask = test > 0;
        return (stvf_lanes)((mask & (__typeof__(mask))a) | (~mask & (__typeof__(mask))b));
    }
    STVF_INLINE double stvf_lane_sum(stvf_lanes a) { return (a[0] + a[1]) + (a[2] + a[3]); }
    """
    enum:
        WIDTH "4"

    ctypedef double lanes "stvf_lanes"

    lanes spread "stvf_spread"(double number) noexcept nogil
    # first[0], first[stride], ...
    lanes load "stvf_load"(const double* first, int stride, int count) noexcept nogil
    # first[0], first[1], ..., with zero in the spare lanes
    lanes load_or_zero "stvf_load_or_zero"(const double* first, int count) noexcept nogil
    # each column of the rows that follow `first`
    void load_rows "stvf_load_rows"(
        const double* first, int width, int count, lanes* out
    ) noexcept nogil
    # values[index[0]], values[index[stride]], ...
    lanes gather "stvf_gather"(
        const double* values, const int* index, int stride, int count
    ) noexcept nogil
    # each column of the rows index[0], index[stride], ...
    void gather_rows "stvf_gather_rows"(
        const double* table, int width, const int* index, int stride, int count, lanes* out
    ) noexcept nogil
    void store "stvf_store"(double* first, int stride, int count, lanes a) noexcept nogil
    void scatter_add "stvf_scatter_add"(
        double* values, const int* index, int stride, int count, lanes a
    ) noexcept nogil
    lanes roots "stvf_roots"(lanes a) noexcept nogil
    lanes maxima "stvf_maxima"(lanes a, lanes b) noexcept nogil
    lanes minima "stvf_minima"(lanes a, lanes b) noexcept nogil
    # a where test > 0, and b elsewhere
    lanes where_positive "stvf_where_positive"(lanes test, lanes a, lanes b) noexcept nogil
    double lane_sum "stvf_lane_sum"(lanes a) noexcept nogil
    # Starts to fetch the memory at any address, be it valid or not.
    void prefetch "__builtin_prefetch"(const void* address) noexcept nogil
