// The factors of a two-dimensional mesh are too sparse for dense kernels to pay. Here the vector
// lanes run across the right-hand sides instead, so each entry of L is read once for a whole strip.
#include "substitution.hpp"

#include <algorithm>

namespace ccbm {
namespace {

constexpr std::size_t strip_vectors = 4, strip_size = strip_vectors * lanes;

// One row of a strip of right-hand sides.
struct alignas(64) Row {
  Lanes real[strip_vectors], imaginary[strip_vectors];

  [[gnu::always_inline]] void subtract(std::complex<double> factor, const Row& other) {
    const double a = factor.real(), b = factor.imag();
    for (std::size_t v = 0; v < strip_vectors; ++v) {
      real[v] = real[v] - a * other.real[v] + b * other.imaginary[v];
      imaginary[v] = imaginary[v] - a * other.imaginary[v] - b * other.real[v];
    }
  }
};

CCBM_VECTORISED void substitute_strip(const Factors& factors, Row* x) {
  const Index* starts = factors.column_starts.data();
  const Index* rows = factors.rows.data();
  const std::complex<double>* entries = factors.entries.data();
  const std::size_t size = factors.places.size();
  for (std::size_t column = 0; column < size; ++column) {
    const Row known = x[column];
    for (Index k = starts[column], end = starts[column + 1]; k < end; ++k)
      x[rows[k]].subtract(entries[k], known);
  }
  for (std::size_t column = size; column-- > 0;) {
    Row sum{};
    sum.subtract(-factors.inverse_pivots[column], x[column]);
    for (Index k = starts[column], end = starts[column + 1]; k < end; ++k)
      sum.subtract(entries[k], x[rows[k]]);
    x[column] = sum;
  }
}

double* numbers(Lanes* vectors) { return reinterpret_cast<double*>(vectors); }

}  // namespace

void substitute(const Factors& factors, Table<double> real, Table<double> imaginary) {
  std::vector<Row> strip(real.rows);
  for (std::size_t first = 0; first < real.columns; first += strip_size) {
    const std::size_t width = std::min(strip_size, real.columns - first);
    for (std::size_t i = 0; i < real.rows; ++i) {
      Row& row = strip[factors.places[i]];
      std::copy_n(real[i] + first, width, numbers(row.real));
      std::copy_n(imaginary[i] + first, width, numbers(row.imaginary));
    }
    substitute_strip(factors, strip.data());
    for (std::size_t i = 0; i < real.rows; ++i) {
      Row& row = strip[factors.places[i]];
      std::copy_n(numbers(row.real), width, real[i] + first);
      std::copy_n(numbers(row.imaginary), width, imaginary[i] + first);
    }
  }
}

}  // namespace ccbm
