// The six lowest modes of a structure, from Eigen's sparse matrices.
//
//     cmake -B build && cmake --build build && build/modes K.mtx M.mtx
#include <Eigen/Sparse>
#include <cstdio>
#include <memory>
#include <riemsolve.h>
#include <stdexcept>
#include <unsupported/Eigen/SparseExtra>

namespace {

void check(int code) {
    if (code != RIEMSOLVE_OK) throw std::runtime_error(code < 0 ? riemsolve_message() : "no convergence");
}

// The handle that `make` gives, freed by `release` at the end of its scope.
template <class Handle, class Make> auto owned(void (*release)(Handle *), Make make) {
    Handle *handle = nullptr;
    const int code = make(&handle);
    std::unique_ptr<Handle, void (*)(Handle *)> owner(handle, release);
    check(code);
    return owner;
}

// Eigen reads just the triangle that a symmetric file stores, into compressed columns.
auto load(const std::string &path) {
    Eigen::SparseMatrix<double> half;
    if (!Eigen::loadMarket(half, path)) throw std::runtime_error(path + " cannot be read");
    half.makeCompressed();
    return owned(riemsolve_matrix_free, [&](riemsolve_matrix **matrix) {
        return riemsolve_matrix_new(half.rows(), half.cols(), half.nonZeros(), half.outerIndexPtr(), half.innerIndexPtr(),
                                    half.valuePtr(), RIEMSOLVE_CSC | RIEMSOLVE_TRIANGLE, matrix);
    });
}

} // namespace

int main(int argc, char **argv) try {
    if (argc != 3) throw std::runtime_error("usage: modes K.mtx M.mtx");
    const auto k = load(argv[1]), m = load(argv[2]);
    const auto options = owned(riemsolve_options_free, riemsolve_options_new);
    check(riemsolve_set_matrix(options.get(), "mass", m.get()));
    const auto modes = owned(riemsolve_result_free, [&](riemsolve_result **result) {
        return riemsolve_eigs(k.get(), 6, options.get(), result);
    });

    // "vectors" maps to an Eigen::MatrixXd in the same way.
    int64_t count = 0;
    const double *first = riemsolve_array(modes.get(), "frequencies", &count, nullptr);
    const Eigen::Map<const Eigen::VectorXd> hertz(first, count);
    for (int j = 0; j < hertz.size(); j++) std::printf("mode %d: %.3f Hz\n", j + 1, hertz[j]);
} catch (const std::exception &error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
}
