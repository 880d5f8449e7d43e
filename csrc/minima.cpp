// Activation switches the vertices on in rising order, and merges the components that they join.
// Components only ever meet at a pass between the catchments of two pits, so it is enough to sort
// those passes: the work on the vertices stays linear.
#include "minima.hpp"

#include <algorithm>
#include <cstring>
#include <limits>
#include <tuple>

#include "rings.hpp"
#include "union_find.hpp"

namespace ccbm {
namespace {

// A double's bits, as an integer that rises with it.
std::int64_t key_of(double value) {
  std::int64_t bits;
  std::memcpy(&bits, &value, sizeof bits);
  return bits < 0 ? std::numeric_limits<std::int64_t>::min() - bits : bits;
}

// The strict order of the vertices. With integer keys, a tie takes no second comparison.
struct Lower {
  const std::int64_t* keys;
  bool operator()(Index a, Index b) const { return keys[a] < keys[b] + (a < b); }
  Index lowest(Index a, Index b) const { return (*this)(a, b) ? a : b; }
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
    const Index lowest = lower.lowest(lower.lowest(corners[0], corners[1]), corners[2]);
    for (Index vertex : corners) down[vertex] = lower.lowest(down[vertex], lowest);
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
std::vector<Pass> find_passes(Cells cells, const double* values, Lower lower,
                              const Catchments& catchments) {
  // Each pit lists its passes to lower pits. The graph is planar, so the lists are short.
  std::vector<Pass> passes;
  std::vector<Index> head(catchments.pits.size(), none), next;
  passes.reserve(3 * head.size());
  next.reserve(3 * head.size());
  const auto cross = [&](Index a, Index b) {
    const auto [low, high] = std::minmax(catchments.of[a], catchments.of[b]);
    if (low == high) return;
    const double level = std::max(values[a], values[b]);
    for (Index known = head[high]; known != none; known = next[known])
      if (passes[known].low == low) {
        passes[known].level = std::min(passes[known].level, level);
        return;
      }
    next.push_back(head[high]);
    head[high] = Index(passes.size());
    passes.push_back({level, low, high});
  };
  // A cell's lowest corner joins the other two no higher than the side between them does.
  for (std::size_t cell = 0; cell < cells.rows; ++cell) {
    const Index a = Index(cells[cell][0]), b = Index(cells[cell][1]), c = Index(cells[cell][2]);
    const bool first = catchments.of[a] == catchments.of[b];
    const bool second = catchments.of[b] == catchments.of[c];
    if (first & second) continue;
    const Index lowest = lower.lowest(lower.lowest(a, b), c);
    cross(lowest, lowest == a ? c : a);
    cross(lowest, lowest == b ? c : b);
  }
  std::sort(passes.begin(), passes.end(), [](const Pass& a, const Pass& b) {
    return std::tie(a.level, a.low, a.high) < std::tie(b.level, b.low, b.high);
  });
  return passes;
}

// The level at which each pit's component meets one with a lower pit, or `top` if it never does.
// Of `passes`, only those at which two components meet are kept.
std::vector<double> activate(std::size_t pit_count, std::vector<Pass>& passes, double top) {
  std::vector<double> spills(pit_count, top);
  UnionFind components(pit_count);
  std::size_t kept = 0;
  for (const Pass& pass : passes) {
    const Index a = components.find(pass.low), b = components.find(pass.high);
    if (a == b) continue;
    spills[std::max(a, b)] = pass.level;
    components.attach(std::max(a, b), std::min(a, b));
    passes[kept++] = pass;
  }
  passes.resize(kept);
  return spills;
}

// Whether `centre` is the lowest vertex of its rings, and their means rise strictly outwards.
bool is_bowl(Rings& rings, Index centre, int ring_count, const double* values, Lower lower) {
  rings.start(centre);
  double inner_rise = 0;
  for (int k = 0; k < ring_count; ++k) {
    const std::vector<Index>& ring = rings.next();
    if (ring.empty()) return k > 0;
    double rise = 0;
    for (Index vertex : ring) {
      if (lower(vertex, centre)) return false;
      rise += values[vertex] - values[centre];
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
  std::transform(values, values + vertex_count, basins, key_of);  // free until the last step
  const Lower lower{basins};
  const Catchments catchments = drain(cells, vertex_count, lower);
  std::vector<Pass> passes = find_passes(cells, values, lower, catchments);
  const double top = *std::max_element(values, values + vertex_count);
  const std::vector<double> spills = activate(catchments.pits.size(), passes, top);

  std::vector<Index> deep;
  for (std::size_t pit = 0; pit < spills.size(); ++pit) {
    const double bottom = values[catchments.pits[pit]];
    if (bottom < 0 && spills[pit] - bottom > criteria.min_depth)
      deep.push_back(catchments.pits[pit]);
  }
  std::sort(deep.begin(), deep.end());  // neighbours in the mesh are then neighbours in memory
  Rings rings(cells, vertex_count, deep, criteria.rings);
  std::vector<Minimum> minima;
  for (Index vertex : deep)
    if (is_bowl(rings, vertex, criteria.rings, values, lower))
      minima.push_back(
          {vertex, spills[catchments.of[vertex]] - values[vertex], rings.on_edge(vertex)});
  std::sort(minima.begin(), minima.end(),
            [lower](const Minimum& a, const Minimum& b) { return lower(a.vertex, b.vertex); });

  std::vector<double> rims;
  std::vector<Index> owner(spills.size(), none);
  for (const Minimum& minimum : minima) {
    owner[catchments.of[minimum.vertex]] = Index(rims.size());
    rims.push_back(values[minimum.vertex] + criteria.height);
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
