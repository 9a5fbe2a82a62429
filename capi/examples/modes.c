/* The six lowest modes of a structure, from compressed rows.
 *
 *     cc modes.c $(pkg-config --cflags --libs riemsolve) -o modes && ./modes K.mtx M.mtx
 */
#include <riemsolve.h>
#include <stdio.h>
#include <stdlib.h>

/* Stands in for an assembly: reads the one triangle of a symmetric Matrix Market file. NULL on failure. */
static riemsolve_matrix *assemble(const char *path) {
    char line[1024] = "";
    int n = 0, count = 0, done = 0;
    FILE *file = fopen(path, "r");
    while (file && fgets(line, sizeof line, file) && line[0] == '%') {}
    if (sscanf(line, "%d %*d %d", &n, &count) != 2) n = count = 0;

    int32_t *rows = calloc(count + 1, sizeof *rows), *cols = calloc(count + 1, sizeof *cols);
    int32_t *starts = calloc(n + 2, sizeof *starts), *indices = calloc(count + 1, sizeof *indices);
    double *listed = calloc(count + 1, sizeof *listed), *values = calloc(count + 1, sizeof *values);
    while (done < count && fscanf(file, "%d %d %lf", rows + done, cols + done, listed + done) == 3
           && rows[done] >= 1 && rows[done] <= n)
        starts[rows[done++] + 1]++;
    for (int i = 1; i <= n; i++) starts[i + 1] += starts[i];
    for (int at = 0; at < done; at++) {
        int32_t place = starts[rows[at]]++;
        indices[place] = cols[at] - 1;
        values[place] = listed[at];
    }

    riemsolve_matrix *matrix = NULL;
    if (count == 0 || done < count)
        fprintf(stderr, "%s cannot be read\n", path);
    else if (riemsolve_matrix_new(n, n, count, starts, indices, values, RIEMSOLVE_TRIANGLE, &matrix) < 0)
        fprintf(stderr, "%s: %s\n", path, riemsolve_message());

    /* The library has its own copy. */
    free(rows), free(cols), free(starts), free(indices), free(listed), free(values);
    if (file) fclose(file);
    return matrix;
}

int main(int argc, char **argv) {
    if (argc != 3) return fputs("usage: modes K.mtx M.mtx\n", stderr), 2;
    riemsolve_matrix *k = assemble(argv[1]), *m = assemble(argv[2]);
    riemsolve_options *options;
    riemsolve_result *modes = NULL;

    int code = riemsolve_options_new(&options);
    if (code == RIEMSOLVE_OK) code = riemsolve_set_matrix(options, "mass", m);
    if (code == RIEMSOLVE_OK) code = riemsolve_eigs(k, 6, options, &modes);
    if (code == RIEMSOLVE_OK) {
        const double *hertz = riemsolve_array(modes, "frequencies", NULL, NULL);
        for (int j = 0; j < 6; j++) printf("mode %d: %.3f Hz\n", j + 1, hertz[j]);
    } else {
        fprintf(stderr, "%s\n", code < 0 ? riemsolve_message() : riemsolve_text(modes, "status"));
    }

    riemsolve_result_free(modes);
    riemsolve_options_free(options);
    riemsolve_matrix_free(k);
    riemsolve_matrix_free(m);
    return code != RIEMSOLVE_OK;
}
