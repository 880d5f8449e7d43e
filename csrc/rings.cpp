#include "rings.hpp"

#include <numeric>

namespace ccbm {

Rings::Rings(Cells cells, std::size_t vertex_count)
    : cells_(cells), first_(vertex_count + 1), incident_(3 * cells.rows), seen_in_(vertex_count) {
  const Index corners = Index(incident_.size());
  for (Index corner = 0; corner < corners; ++corner) ++first_[Index(cells.data[corner])];
  std::partial_sum(first_.begin(), first_.end(), first_.begin());
  for (Index corner = 0; corner < corners; ++corner)
    incident_[--first_[Index(cells.data[corner])]] = corner / 3;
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
