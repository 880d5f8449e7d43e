// Minima of a field on the vertices of a triangulation, with their depths and basins.
#pragma once

#include <vector>

#include "arrays.hpp"

namespace ccbm {

struct Criteria {
  int rings;         // a minimum is lowest and convex over this many rings
  double min_depth;  // and strictly deeper than this
  double height;     // its basin reaches at most this far above it
};

struct Minimum {
  Index vertex;
  double depth;
  bool on_edge;
};

// Returns the strictly negative minima from the lowest up, and writes each vertex's minimum, or -1,
// to `basins`. Of equal values, the one with the lower index counts as lower.
std::vector<Minimum> find_minima(Cells cells, const double* values, std::size_t vertex_count,
                                 Criteria criteria, std::int64_t* basins);

}  // namespace ccbm
