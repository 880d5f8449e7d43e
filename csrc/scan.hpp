// Sums of many fields against Gaussians, without a matrix of centres by nodes.
#pragma once

#include "arrays.hpp"

namespace ccbm {

// A Gaussian is left out only where it is below this. The error of a sum is therefore at most
// scan_tolerance * sum_j |weights[j][f]|.
constexpr double scan_tolerance = 1e-10;

// sums[i][f] = sum_j exp(-|centres[i] - nodes[j]|^2 / width^2) * weights[j][f]
void gaussian_scan(Table<const double> nodes, Table<const double> weights,
                   Table<const double> centres, double width, Table<double> sums);

}  // namespace ccbm
