/* The C interface of riemsolve: see docs/c.md. cbindgen generates this file from capi/src. */

#ifndef RIEMSOLVE_H
#define RIEMSOLVE_H


#define RIEMSOLVE_MAJOR 0
#define RIEMSOLVE_MINOR 1
#define RIEMSOLVE_PATCH 0


#include <stdint.h>

// The call has succeeded. For a solver, the result can be used as it is.
#define RIEMSOLVE_OK 0

// There is a result, which must be freed, but it has not converged. Its text "status" says why.
#define RIEMSOLVE_FELL_SHORT 1

// A null pointer, an unknown name, or an option outside its range.
#define RIEMSOLVE_INVALID -1

// A wrong size, or an index out of range.
#define RIEMSOLVE_SHAPE -2

// The input is valid, but is none that riemsolve handles.
#define RIEMSOLVE_UNSUPPORTED -3

// A matrix is not symmetric or Hermitian, and must be.
#define RIEMSOLVE_NOT_SYMMETRIC -4

// An input holds, or a callback returned, a NaN or an infinity.
#define RIEMSOLVE_NOT_FINITE -5

// A matrix lacks the definiteness that the problem needs.
#define RIEMSOLVE_NOT_DEFINITE -6

// The pencil is singular.
#define RIEMSOLVE_SINGULAR -7

// The problem needs more memory than there is.
#define RIEMSOLVE_TOO_LARGE -8

// A product or a preconditioner has returned something other than 0.
#define RIEMSOLVE_CALLBACK -9

// A fault in riemsolve itself. Please report it, with the message.
#define RIEMSOLVE_FAULT -10

// The arrays hold compressed columns, and not rows.
#define RIEMSOLVE_CSC 1

// Offsets and indices are `int64_t`, and not `int32_t`.
#define RIEMSOLVE_INDEX64 2

// Offsets and indices count from 1, as in Fortran.
#define RIEMSOLVE_ONE_BASED 4

// Each number is two doubles: its real part, and then its imaginary one.
#define RIEMSOLVE_COMPLEX 8

// The arrays hold one triangle, either one, of a real symmetric or complex Hermitian matrix.
#define RIEMSOLVE_TRIANGLE 16

// They hold one triangle of a complex symmetric matrix, whose mirrored entries are not conjugated.
#define RIEMSOLVE_SYMMETRIC_TRIANGLE 32

// A matrix. Any number of solves may use one at the same time.
typedef struct riemsolve_matrix riemsolve_matrix;

// The options of a solve. Every solver also takes a null pointer, for the defaults.
typedef struct riemsolve_options riemsolve_options;

// The result of a solve. It needs none of the matrices and options that it came from.
typedef struct riemsolve_result riemsolve_result;

// A series of problems on one pattern, which keeps the analysis and the last vectors. One thread may use it at a time.
typedef struct riemsolve_sweep riemsolve_sweep;

// Overwrites `y` with a matrix times `x`, and returns 0. Anything else ends the solve. Both arrays have so many
// `columns`, one after the other. It is called on the thread that called the solver.
typedef int (*riemsolve_product)(void *data, int64_t columns, const double *x, double *y);

// Replaces column j of `x` by roughly (A + `shifts[j]` B)⁻¹ times it, and returns 0. Anything else ends the solve. The
// map must be symmetric and positive definite, and may ignore the shifts.
typedef int (*riemsolve_preconditioner)(void *data, int64_t columns, const double *shifts, double *x);

// Sees each iteration, with the converged pairs or the rank as its `size`. Anything but 0 stops the run, which then
// gives its best result as "interrupted".
typedef int (*riemsolve_progress)(void *data, int64_t iteration, double residual, int64_t size);

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// The message of this thread's last call that returned a negative code. It is valid until its next one.
const char *riemsolve_message(void);

// Copies a matrix from compressed rows, or as the `flags` say. `starts` has one offset more than there are rows, and
// `indices` and `values` have so many `entries`. They need not be sorted, and duplicates are added.
int riemsolve_matrix_new(int64_t rows,
                         int64_t cols,
                         int64_t entries,
                         const void *starts,
                         const void *indices,
                         const double *values,
                         int flags,
                         riemsolve_matrix **matrix);

// A matrix that is known by its `product`. The `adjoint` may be null: only singular values need it, and condition numbers
// gain by it. Both get `data`, which must last as long as the matrix is used. `flags` is 0 or `RIEMSOLVE_COMPLEX`.
int riemsolve_matrix_from_products(int64_t rows,
                                   int64_t cols,
                                   riemsolve_product product,
                                   riemsolve_product adjoint,
                                   void *data,
                                   int flags,
                                   riemsolve_matrix **matrix);

// Like every function that frees, it takes a null pointer too.
void riemsolve_matrix_free(riemsolve_matrix *matrix);

// Options with the defaults.
int riemsolve_options_new(riemsolve_options **options);

void riemsolve_options_free(riemsolve_options *options);

// Sets a number: "tolerance", "near", "near_imaginary", "low", "high" or "mass_share". Or a whole one: "max_iterations",
// "memory", "seed", "threads", "unknowns_per_node", "rank" or "max_rank". Or 0 or 1: "buckling", "verify",
// "participation" or "left".
int riemsolve_set_number(riemsolve_options *options,
                         const char *name,
                         double value);

// Sets "which", "engine" or "precond" to one of the command line's words. The solver checks it.
int riemsolve_set_text(riemsolve_options *options, const char *name, const char *value);

// Sets "mass", "damping", "gradient" or "inverse". The options share its entries, so its handle may be freed.
int riemsolve_set_matrix(riemsolve_options *options, const char *name, const riemsolve_matrix *matrix);

// Copies an array, column after column: "start", "deflate", "near_null" or "coordinates". "fixed" lists rows from 0, and
// "freedoms" has each row's node and then each one's degree of freedom. `flags` is 0 or `RIEMSOLVE_COMPLEX`.
int riemsolve_set_array(riemsolve_options *options,
                        const char *name,
                        int64_t rows,
                        int64_t cols,
                        const double *entries,
                        int flags);

// The caller's own preconditioner, which gets `data`; or null for ours.
int riemsolve_set_preconditioner(riemsolve_options *options, riemsolve_preconditioner preconditioner, void *data);

// A function that sees each iteration, and gets `data`; or null for none.
int riemsolve_set_progress(riemsolve_options *options, riemsolve_progress progress, void *data);

// An array of the result, such as "values", "vectors" or "errors", column after column. It is valid until the result is
// freed. `rows` and `cols` get its shape, unless they are null. An unknown name gives a null pointer and a message.
const double *riemsolve_array(const riemsolve_result *result, const char *name, int64_t *rows, int64_t *cols);

// The same for a text, such as "status", or "notes" with one on each line.
const char *riemsolve_text(const riemsolve_result *result, const char *name);

void riemsolve_result_free(riemsolve_result *result);

// `count` eigenpairs of a symmetric or Hermitian A x = λ B x: the smallest, or as the options say. The result has
// "values", "vectors", "errors", "residuals", "frequencies" and "proved", and perhaps "effective_masses" and
// "total_masses". The vectors are complex if A or B is.
int riemsolve_eigs(const riemsolve_matrix *a,
                   int64_t count,
                   const riemsolve_options *options,
                   riemsolve_result **result);

// The number of eigenvalues from the option "low" to "high", by inertia. The result has it as "count".
int riemsolve_count(const riemsolve_matrix *a, const riemsolve_options *options, riemsolve_result **result);

// `count` eigenpairs of any square A and B, or with "damping": the largest in magnitude, or as the options say. The result
// has the real parts as "values", and "imaginary_parts", "errors", "residuals", "conditions", "frequencies" and
// "damping_ratios". Its "vectors", and perhaps "left", are complex.
int riemsolve_general_eigs(const riemsolve_matrix *a,
                           int64_t count,
                           const riemsolve_options *options,
                           riemsolve_result **result);

// The `count` largest singular triplets, or with "which" the "smallest". The result has "values", "left", "right", "errors"
// and "residuals".
int riemsolve_svd(const riemsolve_matrix *a,
                  int64_t count,
                  const riemsolve_options *options,
                  riemsolve_result **result);

// A thin "factor" Y with X ≈ Y Yᵀ for A X B + B X A = F Fᵀ, and its "residual". `f` has so many `rows` and `cols`, column
// after column.
int riemsolve_lyapunov(const riemsolve_matrix *a,
                       int64_t rows,
                       int64_t cols,
                       const double *f,
                       const riemsolve_options *options,
                       riemsolve_result **result);

// For `count` pairs of each pencil.
int riemsolve_sweep_new(int64_t count, riemsolve_sweep **sweep);

// As `riemsolve_eigs`, for the next matrices.
int riemsolve_sweep_solve(riemsolve_sweep *sweep,
                          const riemsolve_matrix *a,
                          const riemsolve_options *options,
                          riemsolve_result **result);

// The "derivatives" of the last values, where A and B change at these rates. Null stands for no change. A repeated value
// whose copies may part has none, and gives NaN.
int riemsolve_sweep_derivatives(const riemsolve_sweep *sweep,
                                const riemsolve_matrix *of_a,
                                const riemsolve_matrix *of_b,
                                const riemsolve_options *options,
                                riemsolve_result **result);

void riemsolve_sweep_free(riemsolve_sweep *sweep);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* RIEMSOLVE_H */
