/* Every function against closed forms, and every kind of bad call. It prints only failures. */
#include <complex.h>
#include <math.h>
#include <riemsolve.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { N = 120 };
#define EXPECT(holds) ((holds) ? (void)0 : (fprintf(stderr, "line %d: %s (%s)\n", __LINE__, #holds, riemsolve_message()), exit(1)))
#define OK(call) EXPECT((call) == RIEMSOLVE_OK)
#define REFUSED(call, code, words) EXPECT((call) == (code) && strstr(riemsolve_message(), words))

static riemsolve_result *result;
static riemsolve_options *options;

static int near(double found, double exact) { return fabs(found - exact) <= 1e-7 * fabs(exact); }
static const double *array(const char *name) { return riemsolve_array(result, name, NULL, NULL); }
/* The j-th value of tridiag(-1, 2, -1), from 1. */
static double chain(int j) { return 2 - 2 * cos(j * acos(-1) / (N + 1)); }

static void reset(void) {
    riemsolve_result_free(result), result = NULL;
    riemsolve_options_free(options);
    OK(riemsolve_options_new(&options));
    OK(riemsolve_set_number(options, "threads", 1));
}

/* tridiag(below, diagonal, above), in the layout that the flags name. */
static riemsolve_matrix *banded(double complex below, double diagonal, double complex above, int flags) {
    int64_t wide[2][3 * N];
    int32_t narrow[2][3 * N];
    double values[6 * N];
    int base = !!(flags & RIEMSOLVE_ONE_BASED), parts = flags & RIEMSOLVE_COMPLEX ? 2 : 1, count = 0;
    int is_half = flags & (RIEMSOLVE_TRIANGLE | RIEMSOLVE_SYMMETRIC_TRIANGLE);
    for (int line = 0; line <= N; line++) {
        wide[0][line] = narrow[0][line] = count + base;
        for (int at = line + 1; line < N && at >= line - !is_half; at--) {
            if (at < 0 || at == N) continue;
            double complex value = at == line ? diagonal : (at > line) == !(flags & RIEMSOLVE_CSC) ? above : below;
            wide[1][count] = narrow[1][count] = at + base;
            memcpy(values + parts * count++, &value, parts * sizeof *values);
        }
    }
    riemsolve_matrix *matrix;
    if (flags & RIEMSOLVE_INDEX64) OK(riemsolve_matrix_new(N, N, count, wide[0], wide[1], values, flags, &matrix));
    else OK(riemsolve_matrix_new(N, N, count, narrow[0], narrow[1], values, flags, &matrix));
    return matrix;
}

/* The phase of a Hermitian chain's couplings shows in its vectors, and so would a missing transposition. */
static void layouts(void) {
    for (int flags = 0; flags < RIEMSOLVE_SYMMETRIC_TRIANGLE; flags++) {
        double complex phase = flags & RIEMSOLVE_COMPLEX ? 0.6 + 0.8 * I : 1;
        riemsolve_matrix *a = banded(-phase, 2, -conj(phase), flags);
        int64_t rows, cols;
        reset();
        OK(riemsolve_eigs(a, 2, options, &result));
        const double *x = riemsolve_array(result, "vectors", &rows, &cols);
        EXPECT(near(array("values")[1], chain(2)) && array("errors")[1] < 1e-9 && rows == N && cols == 2);
        double complex ratio = flags & RIEMSOLVE_COMPLEX ? (x[2] + I * x[3]) / (x[0] + I * x[1]) : x[1] / x[0];
        EXPECT(cabs(ratio - (2 - chain(1)) * phase) < 1e-6);
        riemsolve_matrix_free(a);
    }
}

static void questions(const riemsolve_matrix *a) {
    reset();
    OK(riemsolve_set_text(options, "which", "largest"));
    OK(riemsolve_set_number(options, "verify", 1));
    OK(riemsolve_eigs(a, 1, options, &result));
    EXPECT(near(array("values")[0], chain(N)) && array("proved")[0] == 1 && !strcmp(riemsolve_text(result, "status"), "converged"));

    reset();
    OK(riemsolve_set_number(options, "high", 2));
    OK(riemsolve_count(a, options, &result));
    EXPECT(array("count")[0] == N / 2);

    reset();
    OK(riemsolve_set_number(options, "near", chain(40) + 1e-3));
    OK(riemsolve_eigs(a, 1, options, &result));
    EXPECT(near(array("values")[0], chain(40)));

    reset();
    OK(riemsolve_set_number(options, "mass_share", 0.9));
    OK(riemsolve_set_number(options, "unknowns_per_node", 1));
    OK(riemsolve_eigs(a, 1, options, &result));
    int64_t modes;
    double first = riemsolve_array(result, "effective_masses", &modes, NULL)[0];
    EXPECT(modes == 3 && near(first, 2 / pow(tan(acos(-1) / (2 * N + 2)), 2) / N / (N + 1)));

    reset();
    OK(riemsolve_svd(a, 2, options, &result));
    EXPECT(near(array("values")[1], chain(N - 1)) && array("left") && array("right"));

    /* The trace of X is half of fᵀA⁻¹f. */
    double f[N] = {1}, trace = 0;
    int64_t rank;
    reset();
    OK(riemsolve_lyapunov(a, N, 1, f, options, &result));
    const double *y = riemsolve_array(result, "factor", NULL, &rank);
    for (int at = 0; at < N * rank; at++) trace += y[at] * y[at];
    EXPECT(fabs(trace - 0.5 * N / (N + 1)) < 1e-4);

    riemsolve_matrix *damping = banded(0, 0.01, 0, 0), *symmetric = banded(I, 2, I, RIEMSOLVE_COMPLEX | RIEMSOLVE_SYMMETRIC_TRIANGLE);
    reset();
    OK(riemsolve_set_matrix(options, "damping", damping));
    riemsolve_matrix_free(damping);
    OK(riemsolve_general_eigs(a, 2, options, &result));
    EXPECT(near(array("values")[0], -0.005) && near(array("imaginary_parts")[1], -sqrt(chain(1) - 0.005 * 0.005)));
    reset();
    OK(riemsolve_set_number(options, "near_imaginary", 3));
    OK(riemsolve_set_number(options, "near", 2));
    OK(riemsolve_general_eigs(symmetric, 1, options, &result));
    EXPECT(near(array("imaginary_parts")[0], 2 - chain(1)));
    riemsolve_matrix_free(symmetric);
}

static void sweeps(const riemsolve_matrix *rate) {
    riemsolve_sweep *sweep;
    OK(riemsolve_sweep_new(2, &sweep));
    reset();
    REFUSED(riemsolve_sweep_derivatives(sweep, rate, NULL, options, &result), RIEMSOLVE_INVALID, "need a solve");
    for (double scale = 1; scale < 3; scale++) {
        riemsolve_matrix *a = banded(-scale, 2 * scale, -scale, 0);
        reset();
        OK(riemsolve_sweep_solve(sweep, a, options, &result));
        EXPECT(near(array("values")[1], scale * chain(2)));
        riemsolve_matrix_free(a);
    }
    reset();
    OK(riemsolve_sweep_derivatives(sweep, rate, NULL, options, &result));
    EXPECT(near(array("derivatives")[1], chain(2)));
    riemsolve_sweep_free(sweep);
}

static int times_chain(void *code, int64_t columns, const double *x, double *y) {
    for (int at = 0; at < N * columns; at++) y[at] = 2 * x[at] - (at % N ? x[at - 1] : 0) - ((at + 1) % N ? x[at + 1] : 0);
    return *(int *)code;
}

/* By two running sums. */
static int solve_chain(void *calls, int64_t columns, const double *shifts, double *x) {
    (void)shifts, ++*(int *)calls;
    for (; columns--; x += N) {
        for (int i = 1; i < N; i++) x[i] += x[i - 1] * i / (i + 1);
        for (int i = N - 1; i >= 0; i--) x[i] = (x[i] + (i + 1 < N ? x[i + 1] : 0)) * (i + 1) / (i + 2);
    }
    return 0;
}

static int stop(void *calls, int64_t iteration, double residual, int64_t size) {
    (void)residual, (void)size, ++*(int *)calls;
    return iteration >= 1;
}

static void callbacks(void) {
    int code = 0, calls = 0;
    riemsolve_matrix *a;
    OK(riemsolve_matrix_from_products(N, N, times_chain, times_chain, &code, 0, &a));
    reset();
    OK(riemsolve_set_preconditioner(options, solve_chain, &calls));
    OK(riemsolve_eigs(a, 3, options, &result));
    EXPECT(near(array("values")[2], chain(3)) && calls > 0 && array("iterations")[0] < 20);
    reset();
    OK(riemsolve_svd(a, 1, options, &result));
    EXPECT(near(array("values")[0], chain(N)));
    reset();
    calls = 0;
    OK(riemsolve_set_progress(options, stop, &calls));
    EXPECT(riemsolve_eigs(a, 3, options, &result) == RIEMSOLVE_FELL_SHORT && calls > 1);
    EXPECT(!strcmp(riemsolve_text(result, "status"), "interrupted"));
    reset();
    code = 7;
    REFUSED(riemsolve_eigs(a, 3, options, &result), RIEMSOLVE_CALLBACK, "returned 7");
    EXPECT(!result);
    riemsolve_matrix_free(a);
}

static void bad_calls(const riemsolve_matrix *a) {
    int32_t starts[] = {0, 2, 3}, falling[] = {0, 4, 3}, indices[] = {0, 1, 0}, outside[] = {0, 2, -1};
    double values[] = {1, 2, NAN};
    riemsolve_matrix *m;
    for (int flags = 0; flags <= RIEMSOLVE_CSC; flags++) {
        REFUSED(riemsolve_matrix_new(2, 2, 3, NULL, indices, values, flags, &m), RIEMSOLVE_INVALID, "null");
        REFUSED(riemsolve_matrix_new(2, 2, 3, starts, indices, NULL, flags, &m), RIEMSOLVE_INVALID, "null");
        REFUSED(riemsolve_matrix_new(2, 2, 3, starts, indices, values, flags, NULL), RIEMSOLVE_INVALID, "null");
        REFUSED(riemsolve_matrix_new(-2, 2, 3, starts, indices, values, flags, &m), RIEMSOLVE_SHAPE, "negative");
        REFUSED(riemsolve_matrix_new(INT64_MAX, 2, 3, starts, indices, values, flags, &m), RIEMSOLVE_SHAPE, "too large");
        REFUSED(riemsolve_matrix_new(2, 2, 9, starts, indices, values, flags, &m), RIEMSOLVE_SHAPE, "last offset");
        REFUSED(riemsolve_matrix_new(2, 2, 3, falling, indices, values, flags, &m), RIEMSOLVE_SHAPE, "must rise");
        REFUSED(riemsolve_matrix_new(2, 2, 3, starts, outside, values, flags, &m), RIEMSOLVE_SHAPE, "outside");
        REFUSED(riemsolve_matrix_new(2, 2, 2, starts, indices, values, flags | RIEMSOLVE_ONE_BASED, &m), RIEMSOLVE_SHAPE, "must rise");
        REFUSED(riemsolve_matrix_new(2, 2, 3, starts, indices, values, flags | RIEMSOLVE_TRIANGLE, &m), RIEMSOLVE_SHAPE, "both sides");
        REFUSED(riemsolve_matrix_new(2, 2, 3, starts, indices, values, flags | 64, &m), RIEMSOLVE_INVALID, "flags");
        EXPECT(!m);
    }
    REFUSED(riemsolve_matrix_from_products(N, N, NULL, NULL, NULL, 0, &m), RIEMSOLVE_INVALID, "null");
    reset();
    REFUSED(riemsolve_eigs(NULL, 1, NULL, &result), RIEMSOLVE_INVALID, "null");
    REFUSED(riemsolve_eigs(a, 1, NULL, NULL), RIEMSOLVE_INVALID, "null");
    REFUSED(riemsolve_eigs(a, N + 1, NULL, &result), RIEMSOLVE_INVALID, "120");
    REFUSED(riemsolve_lyapunov(a, 2, 1, values, NULL, &result), RIEMSOLVE_SHAPE, "2");
    REFUSED(riemsolve_sweep_solve(NULL, a, NULL, &result), RIEMSOLVE_INVALID, "null");
    REFUSED(riemsolve_set_number(NULL, "seed", 1), RIEMSOLVE_INVALID, "null");
    REFUSED(riemsolve_set_number(options, NULL, 1), RIEMSOLVE_INVALID, "null");
    REFUSED(riemsolve_set_number(options, "tol", 1), RIEMSOLVE_INVALID, "tolerance");
    REFUSED(riemsolve_set_number(options, "seed", -1), RIEMSOLVE_INVALID, "cannot be");
    REFUSED(riemsolve_set_array(options, "start", INT64_MAX, INT64_MAX, values, 0), RIEMSOLVE_SHAPE, "too large");
    REFUSED(riemsolve_set_array(options, "fixed", 3, 1, values, 0), RIEMSOLVE_INVALID, "rows from 0");
    OK(riemsolve_set_text(options, "which", "rightmost"));
    REFUSED(riemsolve_eigs(a, 1, options, &result), RIEMSOLVE_INVALID, "smallest");
    EXPECT(!array("values") && !riemsolve_text(NULL, "status"));

    reset();
    m = banded(1, 2, 3, 0);
    REFUSED(riemsolve_eigs(m, 1, options, &result), RIEMSOLVE_NOT_SYMMETRIC, "not symmetric");
    riemsolve_matrix_free(m);
    OK(riemsolve_matrix_new(1, 2, 2, starts, indices, values, 0, &m));
    REFUSED(riemsolve_eigs(m, 1, options, &result), RIEMSOLVE_SHAPE, "square");
    riemsolve_matrix_free(m);
    OK(riemsolve_eigs(a, 1, NULL, &result));
    EXPECT(!array("vector") && strstr(riemsolve_message(), "vectors"));
    riemsolve_matrix_free(NULL);
}

int main(void) {
    riemsolve_matrix *a = banded(-1, 2, -1, 0);
    layouts();
    questions(a);
    sweeps(a);
    callbacks();
    bad_calls(a);
    riemsolve_matrix_free(a);
    riemsolve_result_free(result);
    riemsolve_options_free(options);
}
