// Activation switches the vertices on in rising order, and merges the components that they join.
// Components only ever meet at a pass between the catchments of two pits, so it is enough to sort
// those passes: the work on the vertices stays linear.
#include "minima.hpp"

#include <algorithm>
#include <tuple>

#include "rings.hpp"
#include "union_find.hpp"

namespace ccbm {
namespace {

// The strict order of the vertices.
struct Lower {
  const double* values;
  bool operator()(Index a, Index b) const {
    return values[a] < values[b] || (values[a] == values[b] && a < b);
  }
};

struct Catchments {
  std::vector<Index> pits;  // the vertices with no lower neighbour, from the lowest up
  std::vector<Index> of;    // the pit that each vertex drains to
};

struct Pass {
  double level;
  Index low, high;  // the pits on either side
};

Catchments drain(Cells cells, std::size_t vertex_count, Lower lower) {
  std::vector<Index> down(vertex_count);
  std::iota(down.begin(), down.end(), Index{0});
  for (std::size_t cell = 0; cell < cells.rows; ++cell) {
    const Index corners[] = {Index(cells[cell][0]), Index(cells[cell][1]), Index(cells[cell][2])};
    const Index lowest = std::min({corners[0], corners[1], corners[2]}, lower);
    for (Index vertex : corners) down[vertex] = std::min(down[vertex], lowest, lower);
  }

  Catchments result{{}, std::vector<Index>(vertex_count, none)};
  for (Index vertex = 0; vertex < vertex_count; ++vertex)
    if (down[vertex] == vertex) result.pits.push_back(vertex);
  std::sort(result.pits.begin(), result.pits.end(), lower);
  for (Index pit = 0; pit < result.pits.size(); ++pit) result.of[result.pits[pit]] = pit;
  for (Index vertex = 0; vertex < vertex_count; ++vertex) {
    Index known = vertex;
    while (result.of[known] == none) known = down[known];
    for (Index step = vertex; step != known; step = down[step]) result.of[step] = result.of[known];
  }
  return result;
}

// The lowest pass between each pair of neighbouring catchments, from the lowest up.
std::vector<Pass> find_passes(Cells cells, const double* values, const Catchments& catchments) {
  // Each pit lists its passes to lower pits. The graph is planar, so the lists are short.
  std::vector<Pass> passes;
  std::vector<Index> head(catchments.pits.size(), none), next;
  for (std::size_t cell = 0; cell < cells.rows; ++cell)
    for (int side = 0; side < 3; ++side) {
      const Index a = Index(cells[cell][side]), b = Index(cells[cell][(side + 1) % 3]);
      const auto [low, high] = std::minmax(catchments.of[a], catchments.of[b]);
      if (low == high) continue;
      const double level = std::max(values[a], values[b]);
      Index known = head[high];
      while (known != none && passes[known].low != low) known = next[known];
      if (known != none) {
        passes[known].level = std::min(passes[known].level, level);
      } else {
        next.push_back(head[high]);
        head[high] = Index(passes.size());
        passes.push_back({level, low, high});
      }
    }
  std::sort(passes.begin(), passes.end(), [](const Pass& a, const Pass& b) {
    return std::tie(a.level, a.low, a.high) < std::tie(b.level, b.low, b.high);
  });
  return passes;
}

// The level at which each pit's component meets one with a lower pit, or `top` if it never does.
std::vector<double> spill_levels(std::size_t pit_count, const std::vector<Pass>& passes,
                                 double top) {
  std::vector<double> levels(pit_count, top);
  UnionFind components(pit_count);
  for (const Pass& pass : passes) {
    const Index a = components.find(pass.low), b = components.find(pass.high);
    if (a == b) continue;
    levels[std::max(a, b)] = pass.level;
    components.attach(std::max(a, b), std::min(a, b));
  }
  return levels;
}

// Whether `centre` is the lowest vertex of its rings, and their means rise strictly outwards.
bool is_bowl(Rings& rings, Index centre, int ring_count, Lower lower) {
  rings.start(centre);
  double inner_rise = 0;
  for (int k = 0; k < ring_count; ++k) {
    const std::vector<Index>& ring = rings.next();
    if (ring.empty()) return k > 0;
    double rise = 0;
    for (Index vertex : ring) {
      if (lower(vertex, centre)) return false;
      rise += lower.values[vertex] - lower.values[centre];
    }
    rise /= double(ring.size());
    if (rise <= inner_rise) return false;
    inner_rise = rise;
  }
  return true;
}

// Gives each dropped pit to the first minimum whose basin floods it below that basin's rim.
void absorb(std::vector<Index>& owner, const std::vector<Pass>& passes,
            const std::vector<double>& rims) {
  UnionFind lakes(owner.size());
  for (const Pass& pass : passes) {
    Index kept = lakes.find(pass.low), flooded = lakes.find(pass.high);
    if (owner[flooded] != none) std::swap(kept, flooded);
    if (owner[flooded] == none && (owner[kept] == none || pass.level <= rims[owner[kept]]))
      lakes.attach(flooded, kept);
  }
  for (Index pit = 0; pit < owner.size(); ++pit) owner[pit] = owner[lakes.find(pit)];
}

}  // namespace

std::vector<Minimum> find_minima(Cells cells, const double* values, std::size_t vertex_count,
                                 Criteria criteria, std::int64_t* basins) {
  if (vertex_count == 0) return {};
  const Lower lower{values};
  const Catchments catchments = drain(cells, vertex_count, lower);
  const std::vector<Pass> passes = find_passes(cells, values, catchments);
  const double top = *std::max_element(values, values + vertex_count);
  const std::vector<double> spills = spill_levels(catchments.pits.size(), passes, top);

  Rings rings(cells, vertex_count);
  std::vector<Minimum> minima;
  std::vector<double> rims;
  std::vector<Index> owner(catchments.pits.size(), none);
  for (std::size_t pit = 0; pit < owner.size(); ++pit) {
    const Index vertex = catchments.pits[pit];
    if (values[vertex] >= 0) break;
    const double depth = spills[pit] - values[vertex];
    if (depth <= criteria.min_depth || !is_bowl(rings, vertex, criteria.rings, lower)) continue;
    owner[pit] = Index(minima.size());
    minima.push_back({vertex, depth, rings.on_edge(vertex)});
    rims.push_back(values[vertex] + criteria.height);
  }

  absorb(owner, passes, rims);
  for (std::size_t vertex = 0; vertex < vertex_count; ++vertex) {
    const Index minimum = owner[catchments.of[vertex]];
    const bool inside = minimum != none && values[vertex] <= rims[minimum];
    basins[vertex] = inside ? std::int64_t{minimum} : -1;
  }
  return minima;
}

}  // namespace ccbm
