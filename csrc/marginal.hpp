// Gaussian densities of many short vectors, each with a covariance of its own.
#pragma once

#include "arrays.hpp"

namespace ccbm {

// Each row r of `residuals` has its share of the rows of `slopes`, S, and so the covariance
// C = diag(variances) + S^T S. Its misfit is r^T C^-1 r, and its volume half of ln det C.
void marginal_misfits(Table<const double> residuals, Table<const double> slopes,
                      const double* variances, double* misfits, double* volumes);

}  // namespace ccbm
