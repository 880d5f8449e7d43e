// Solves with the factors of a complex symmetric matrix, for many right-hand sides at once.
#pragma once

#include <complex>
#include <vector>

#include "arrays.hpp"

namespace ccbm {

// A[i][j] = (L D L^T)[places[i]][places[j]], with L in compressed columns and a unit diagonal.
struct Factors {
  std::vector<Index> column_starts, rows;  // of the entries below the diagonal
  std::vector<std::complex<double>> entries, inverse_pivots;
  std::vector<Index> places;
};

// Overwrites each column of real + i imaginary with its product with the inverse of A.
void substitute(const Factors& factors, Table<double> real, Table<double> imaginary);

}  // namespace ccbm
