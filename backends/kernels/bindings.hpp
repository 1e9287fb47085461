// What Python sees. The one caller is quatreg_backends/_kernels.py, which allocates every output.
// Outputs come first, and a flag after a matrix says that it stands for its adjoint.
#pragma once

#include "arrays.hpp"

namespace quatreg {

// Each is in the source file of its name.
void define_combinations(nb::module_ &module);
void define_dense(nb::module_ &module);
void define_entrywise(nb::module_ &module);
void define_schur(nb::module_ &module);
void define_small_problems(nb::module_ &module);
void define_sparse(nb::module_ &module);

} // namespace quatreg
