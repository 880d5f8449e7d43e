// Nodes and centres are each cut into small, compact groups. A pair of groups within reach of each
// other is a small dense product, which stays in the cache; all other pairs are skipped.
#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "scan.hpp"

namespace ccbm {
namespace {

// A tile of centres by a strip of fields makes twelve accumulators, which fit in AVX2's registers.
constexpr std::size_t tile_vectors = 2, tile_size = tile_vectors * lanes, strip_size = 6;
constexpr std::size_t chunk_size = 128;  // nodes; their Gaussians fit in the first-level cache

struct Point {
  std::array<double, 2> at;
  std::size_t row;
};

struct Box {
  std::array<double, 2> low, high;

  double squared_distance(const Box& other) const {
    const double x = std::max({low[0] - other.high[0], other.low[0] - high[0], 0.0});
    const double y = std::max({low[1] - other.high[1], other.low[1] - high[1], 0.0});
    return x * x + y * y;
  }
};

struct Group {
  const Point* points;
  std::size_t size;
  Box box;
};

std::vector<Point> numbered(Table<const double> coordinates) {
  std::vector<Point> points(coordinates.rows);
  for (std::size_t row = 0; row < points.size(); ++row)
    points[row] = {{coordinates[row][0], coordinates[row][1]}, row};
  return points;
}

// Halves the points across their longer side until each group has at most `size`.
void split(Point* points, std::size_t count, std::size_t size, std::vector<Group>& groups) {
  if (count == 0) return;
  Box box{points->at, points->at};
  for (std::size_t k = 0; k < count; ++k)
    for (std::size_t axis : {0u, 1u}) {
      box.low[axis] = std::min(box.low[axis], points[k].at[axis]);
      box.high[axis] = std::max(box.high[axis], points[k].at[axis]);
    }
  if (count <= size) return groups.push_back({points, count, box});
  const std::size_t axis = box.high[1] - box.low[1] > box.high[0] - box.low[0];
  const std::size_t half = (count / 2 + size - 1) / size * size;  // keeps the groups full
  std::nth_element(points, points + half, points + count,
                   [axis](const Point& a, const Point& b) { return a.at[axis] < b.at[axis]; });
  split(points, half, size, groups);
  split(points + half, count - half, size, groups);
}

// Replaces t >= 0 by exp(-t), to a relative 1e-13; std::exp does not vectorise.
[[gnu::always_inline]] inline void decay(Lanes& t) {
  using Bits [[gnu::vector_size(sizeof(Lanes))]] = std::uint64_t;
  constexpr double ln2 = 0.6931471805599453, underflow = 700;
  constexpr double rounder = 0x1.8p52;  // adding it leaves the nearest integer in the low bits
  t = t < underflow ? t : underflow + Lanes{};
  const Lanes exponent = rounder - t * (1 / ln2);
  const Lanes rest = (rounder - exponent) * ln2 - t;
  constexpr double taylor[] = {1. / 39916800, 1. / 3628800, 1. / 362880, 1. / 40320,
                               1. / 5040,     1. / 720,     1. / 120,    1. / 24,
                               1. / 6,        1. / 2,       1,           1};
  Lanes series{};
  for (double coefficient : taylor) series = series * rest + coefficient;
  t = Lanes(Bits(series) + (Bits(exponent) << 52));
}

// The nodes of one chunk that are within reach of one tile.
struct Interaction {
  std::size_t size = 0;
  const double* weights[chunk_size];
  Lanes gaussians[chunk_size][tile_vectors];
};

// Adds the fields from `first` on to a tile's sums, `Fields` at a time, and then the remainder.
template <std::size_t Fields>
[[gnu::always_inline]] inline void accumulate(const Interaction& near, std::size_t first,
                                              std::size_t field_count, Lanes* sums) {
  for (; first + Fields <= field_count; first += Fields) {
    Lanes strip[Fields][tile_vectors] = {};
    for (std::size_t node = 0; node < near.size; ++node)
      for (std::size_t field = 0; field < Fields; ++field)
        for (std::size_t v = 0; v < tile_vectors; ++v)
          strip[field][v] += near.gaussians[node][v] * near.weights[node][first + field];
    for (std::size_t field = 0; field < Fields; ++field)
      for (std::size_t v = 0; v < tile_vectors; ++v)
        sums[(first + field) * tile_vectors + v] += strip[field][v];
  }
  if constexpr (Fields > 1) accumulate<Fields / 2>(near, first, field_count, sums);
}

CCBM_VECTORISED void interact(const Group& chunk, const Group& tile, Table<const double> weights,
                              double squared_reach, double sharpness, double* sums) {
  Lanes x[tile_vectors] = {}, y[tile_vectors] = {};
  for (std::size_t k = 0; k < tile.size; ++k) {
    x[k / lanes][k % lanes] = tile.points[k].at[0];
    y[k / lanes][k % lanes] = tile.points[k].at[1];
  }
  Interaction near;
  for (const Point* node = chunk.points; node != chunk.points + chunk.size; ++node) {
    for (std::size_t v = 0; v < tile_vectors; ++v) {
      const Lanes dx = x[v] - node->at[0], dy = y[v] - node->at[1];
      near.gaussians[near.size][v] = (dx * dx + dy * dy) * sharpness;
    }
    near.weights[near.size] = weights[node->row];
    near.size += tile.box.squared_distance({node->at, node->at}) <= squared_reach;
  }
  for (std::size_t node = 0; node < near.size; ++node)
    for (std::size_t v = 0; v < tile_vectors; ++v) decay(near.gaussians[node][v]);
  accumulate<strip_size>(near, 0, weights.columns, reinterpret_cast<Lanes*>(sums));
}

}  // namespace

void scan_by_tiles(Table<const double> nodes, Table<const double> weights,
                   Table<const double> centres, double width, Table<double> sums) {
  std::vector<Point> node_points = numbered(nodes), centre_points = numbered(centres);
  std::vector<Group> chunks, tiles;
  split(node_points.data(), node_points.size(), chunk_size, chunks);
  split(centre_points.data(), centre_points.size(), tile_size, tiles);

  const double sharpness = 1 / (width * width);
  const double squared_reach = -std::log(scan_tolerance) / sharpness;
  std::vector<double> storage(tiles.size() * weights.columns * tile_size);
  const Table<double> tile_sums{storage.data(), tiles.size(), weights.columns * tile_size};
  for (const Group& chunk : chunks)
    for (std::size_t tile = 0; tile < tiles.size(); ++tile)
      if (chunk.box.squared_distance(tiles[tile].box) <= squared_reach)
        interact(chunk, tiles[tile], weights, squared_reach, sharpness, tile_sums[tile]);

  for (std::size_t tile = 0; tile < tiles.size(); ++tile)
    for (std::size_t k = 0; k < tiles[tile].size; ++k)
      for (std::size_t field = 0; field < weights.columns; ++field)
        sums[tiles[tile].points[k].row][field] = tile_sums[tile][field * tile_size + k];
}

}  // namespace ccbm
