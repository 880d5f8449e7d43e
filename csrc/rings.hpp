// The rings of neighbours round a vertex of a triangulation.
#pragma once

#include <vector>

#include "arrays.hpp"

namespace ccbm {

class Rings {
 public:
  // Prepares for walks of up to `count` rings from each of `centres`.
  Rings(Cells cells, std::size_t vertex_count, const std::vector<Index>& centres, int count);

  // Makes `centre` ring 0.
  void start(Index centre);

  // The vertices one edge further out than the last ring; empty when the mesh is used up.
  const std::vector<Index>& next();

  // Whether the cells round a vertex fail to close. This ends any walk in progress.
  bool on_edge(Index vertex);

 private:
  Cells cells_;
  std::vector<Index> first_;     // where each vertex's cells start in `incident_`
  std::vector<Index> incident_;  // the cells of each vertex in turn
  std::vector<Index> seen_in_;   // the last walk to reach each vertex, so none needs clearing
  Index walk_ = 0;
  std::vector<Index> ring_, inner_ring_;
};

}  // namespace ccbm
