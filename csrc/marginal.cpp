#include "marginal.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

namespace ccbm {
namespace {

using std::size_t;

// The upper triangle of S^T S, in square blocks.
CCBM_VECTORISED void gram(Table<double> slopes, Table<double> products) {
  for (size_t row = 0; row < products.rows; row += lanes)
    for (size_t column = row; column < products.columns; column += lanes) {
      Lanes sums[lanes]{};
      for (size_t term = 0; term < slopes.rows; ++term)
        for (size_t k = 0; k < lanes; ++k)
          sums[k] += slopes[term][row + k] * lanes_at(slopes[term] + column);
      for (size_t k = 0; k < lanes; ++k) lanes_at(products[row + k] + column) = sums[k];
    }
}

// Symmetric elimination in the upper triangle, whose further columns are right-hand sides.
CCBM_VECTORISED void eliminate(Table<double> matrix) {
  for (size_t pivot = 0; pivot < matrix.rows; ++pivot) {
    const double inverse = -1 / matrix[pivot][pivot];
    for (size_t row = pivot + 1; row < matrix.rows; ++row) {
      const size_t start = row - row % lanes;
      add_multiple(matrix[row] + start, inverse * matrix[pivot][row], matrix[pivot] + start,
                   matrix.columns - start);
    }
  }
}

}  // namespace

void marginal_misfits(Table<const double> residuals, Table<const double> slopes,
                      const double* variances, double* misfits, double* volumes) {
  if (!residuals.rows) return;
  const size_t size = residuals.columns, width = padded(size + 1);
  const size_t terms = slopes.rows / residuals.rows;
  std::vector<double> slope_store(terms * width), matrix_store(width * width);
  const Table<double> own{slope_store.data(), terms, width};
  const Table<double> matrix{matrix_store.data(), size, width};
  for (size_t item = 0; item < residuals.rows; ++item) {
    for (size_t term = 0; term < terms; ++term)
      std::copy_n(slopes[item * terms + term], size, own[term]);
    gram(own, matrix);
    for (size_t k = 0; k < size; ++k) {
      matrix[k][k] += variances[k];
      matrix[k][size] = residuals[item][k];
    }
    eliminate(matrix);
    misfits[item] = volumes[item] = 0;
    for (size_t first = 0; first < size; first += lanes) {
      double product = 1;  // of too few pivots to overflow, to save logarithms
      for (size_t k = first; k < std::min(first + lanes, size); ++k) {
        misfits[item] += matrix[k][size] * matrix[k][size] / matrix[k][k];
        product *= matrix[k][k];
      }
      volumes[item] += std::log(product) / 2;
    }
  }
}

}  // namespace ccbm
