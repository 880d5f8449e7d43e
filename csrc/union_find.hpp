// Disjoint sets in which the caller chooses the root that survives a merge.
#pragma once

#include <numeric>
#include <vector>

#include "arrays.hpp"

namespace ccbm {

class UnionFind {
 public:
  explicit UnionFind(std::size_t size) : parent_(size) {
    std::iota(parent_.begin(), parent_.end(), Index{0});
  }

  Index find(Index member) {
    while (parent_[member] != member) member = parent_[member] = parent_[parent_[member]];
    return member;
  }

  void attach(Index root, Index survivor) { parent_[root] = survivor; }

 private:
  std::vector<Index> parent_;
};

}  // namespace ccbm
