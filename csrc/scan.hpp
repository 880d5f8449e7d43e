// Sums of many fields against Gaussians, without a matrix of centres by nodes.
#pragma once

#include "arrays.hpp"

namespace ccbm {

// A Gaussian is left out only where it is below this. The error of a sum is therefore at most
// scan_tolerance * sum_j |weights[j][f]|.
constexpr double scan_tolerance = 1e-10;

// Both compute sums[i][f] = sum_j exp(-|centres[i] - nodes[j]|^2 / width^2) * weights[j][f].

// For any nodes and any centres.
void scan_by_tiles(Table<const double> nodes, Table<const double> weights,
                   Table<const double> centres, double width, Table<double> sums);

// Several times faster where the nodes lie on a grid and the centres in few columns. Where they
// do not, it returns false and leaves `sums` alone.
bool scan_by_rows(Table<const double> nodes, Table<const double> weights,
                  Table<const double> centres, double width, Table<double> sums);

}  // namespace ccbm
