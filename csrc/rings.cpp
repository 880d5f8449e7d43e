#include "rings.hpp"

#include <algorithm>
#include <numeric>

namespace ccbm {
namespace {

// Marks the vertices fewer than `count` edges from a centre. Only they need lists of their cells,
// and on a large mesh they are few.
std::vector<char> near(Cells cells, std::size_t size, const std::vector<Index>& centres,
                       int count) {
  constexpr int most_sweeps = 3;  // more would cost as much as listing every vertex's cells
  std::vector<char> marked(size, count > most_sweeps + 1);
  for (Index centre : centres) marked[centre] = true;
  for (int sweep = 0; sweep < std::min(count - 1, most_sweeps); ++sweep) {
    const std::vector<char> inner = marked;
    for (std::size_t cell = 0; cell < cells.rows; ++cell) {
      const Index a = Index(cells[cell][0]), b = Index(cells[cell][1]), c = Index(cells[cell][2]);
      if (inner[a] | inner[b] | inner[c]) marked[a] = marked[b] = marked[c] = true;
    }
  }
  return marked;
}

}  // namespace

Rings::Rings(Cells cells, std::size_t vertex_count, const std::vector<Index>& centres, int count)
    : cells_(cells), first_(vertex_count + 1), seen_in_(vertex_count) {
  const std::vector<char> marked = near(cells, vertex_count, centres, count);
  std::vector<Index> corners;
  for (std::size_t cell = 0; cell < cells.rows; ++cell) {
    const auto is_marked = [&](std::size_t corner) { return marked[Index(cells[cell][corner])]; };
    if (!(is_marked(0) | is_marked(1) | is_marked(2))) continue;
    for (Index corner = 0; corner < 3; ++corner)
      if (is_marked(corner)) corners.push_back(3 * Index(cell) + corner);
  }
  for (Index corner : corners) ++first_[Index(cells.data[corner])];
  std::partial_sum(first_.begin(), first_.end(), first_.begin());
  incident_.resize(corners.size());
  for (Index corner : corners) incident_[--first_[Index(cells.data[corner])]] = corner / 3;
}

void Rings::start(Index centre) {
  seen_in_[centre] = ++walk_;
  ring_.assign(1, centre);
}

const std::vector<Index>& Rings::next() {
  inner_ring_.swap(ring_);
  ring_.clear();
  for (Index vertex : inner_ring_)
    for (Index k = first_[vertex]; k < first_[vertex + 1]; ++k)
      for (int corner = 0; corner < 3; ++corner) {
        const Index neighbour = Index(cells_[incident_[k]][corner]);
        if (seen_in_[neighbour] == walk_) continue;
        seen_in_[neighbour] = walk_;
        ring_.push_back(neighbour);
      }
  return ring_;
}

bool Rings::on_edge(Index vertex) {
  start(vertex);
  return next().size() != first_[vertex + 1] - first_[vertex];
}

}  // namespace ccbm
