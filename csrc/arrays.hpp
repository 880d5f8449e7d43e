// Views of the caller's row-major arrays, and the vector type of the hot loops.
#pragma once

#include <cstddef>
#include <cstdint>

#ifdef CCBM_HAS_TARGET_CLONES
#define CCBM_VECTORISED __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define CCBM_VECTORISED
#endif

namespace ccbm {

// Half the width of size_t, because the graph algorithms are bound by memory traffic.
using Index = std::uint32_t;
constexpr Index none = ~Index{0};

template <class T>
struct Table {
  T* data;
  std::size_t rows;
  std::size_t columns;

  T* operator[](std::size_t row) const { return data + row * columns; }
};

using Cells = Table<const std::int64_t>;

// Four doubles, which the compiler maps to whatever registers the processor has. It is aligned
// like one double, so that it can be read from anywhere in an array.
using Lanes [[gnu::vector_size(32), gnu::aligned(8), gnu::may_alias]] = double;
constexpr std::size_t lanes = 4;

constexpr std::size_t padded(std::size_t size) { return (size + lanes - 1) / lanes * lanes; }

inline Lanes& lanes_at(double* first) { return *reinterpret_cast<Lanes*>(first); }
inline const Lanes& lanes_at(const double* first) { return *reinterpret_cast<const Lanes*>(first); }

// sums += factor * terms, over a padded size. Inlined, it takes on its caller's instruction set.
[[gnu::always_inline]] inline void add_multiple(double* sums, double factor, const double* terms,
                                                std::size_t size) {
  for (std::size_t k = 0; k < size; k += lanes) lanes_at(sums + k) += factor * lanes_at(terms + k);
}

}  // namespace ccbm
