// A Gaussian is a function of x times a function of y. So each row of nodes is first summed along x
// for each column of centres, and those sums are then spread along y to the centres.
#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "scan.hpp"

namespace ccbm {
namespace {

// A term here costs several of the tiles' terms, and these skip far pairs along both axes.
constexpr double least_saving = 16;

using Keyed = std::pair<double, std::size_t>;  // a coordinate, and the row that it came from

std::vector<Keyed> sorted_along(Table<const double> points, int axis) {
  std::vector<Keyed> keyed(points.rows);
  for (std::size_t row = 0; row < points.rows; ++row) keyed[row] = {points[row][axis], row};
  std::sort(keyed.begin(), keyed.end());
  return keyed;
}

std::vector<double> distinct(const std::vector<Keyed>& keyed) {
  std::vector<double> values;
  for (const auto& [value, row] : keyed)
    if (values.empty() || values.back() != value) values.push_back(value);
  return values;
}

std::size_t place(const std::vector<double>& values, double value) {
  return std::size_t(std::lower_bound(values.begin(), values.end(), value) - values.begin());
}

// The Gaussians from one coordinate to those of the sorted `targets` that are within reach.
struct Window {
  std::size_t first;
  std::vector<double> gaussians;

  Window(double origin, const std::vector<double>& targets, double width) {
    const double reach = width * std::sqrt(-std::log(scan_tolerance));
    first = place(targets, origin - reach);
    for (std::size_t k = first; k < targets.size() && targets[k] <= origin + reach; ++k)
      gaussians.push_back(std::exp(-std::pow((targets[k] - origin) / width, 2)));
  }
};

// Adds factors[k] * fields to row k of `sums`, for each k.
CCBM_VECTORISED void spread(const double* factors, const double* __restrict fields,
                            Table<double> sums) {
  for (std::size_t k = 0; k < sums.rows; ++k) {
    const double factor = factors[k];
    double* __restrict row = sums[k];
    for (std::size_t field = 0; field < sums.columns; ++field) row[field] += factor * fields[field];
  }
}

}  // namespace

bool scan_by_rows(Table<const double> nodes, Table<const double> weights,
                  Table<const double> centres, double width, Table<double> sums) {
  const std::vector<Keyed> nodes_by_y = sorted_along(nodes, 1);
  const std::vector<double> columns = distinct(sorted_along(centres, 0));
  const std::vector<double> node_columns = distinct(sorted_along(nodes, 0));
  const std::size_t lines = distinct(nodes_by_y).size() + node_columns.size();
  const std::size_t terms = nodes.rows * columns.size() + lines * centres.rows;
  if (least_saving * double(terms) >= double(nodes.rows * centres.rows)) return false;

  std::vector<Window> along_x;
  for (double x : node_columns) along_x.emplace_back(x, columns, width);
  const std::vector<Keyed> centres_by_y = sorted_along(centres, 1);
  const std::vector<double> heights = distinct(centres_by_y);
  std::vector<std::size_t> column_of(centres.rows);
  for (std::size_t k = 0; k < centres.rows; ++k) column_of[k] = place(columns, centres[k][0]);

  const std::size_t fields = weights.columns;
  std::vector<double> storage(columns.size() * fields);
  const Table<double> row_sums{storage.data(), columns.size(), fields};
  std::fill_n(sums.data, sums.rows * fields, 0.0);
  for (auto node = nodes_by_y.begin(); node != nodes_by_y.end();) {
    const double y = node->first;
    std::fill(storage.begin(), storage.end(), 0.0);
    for (; node != nodes_by_y.end() && node->first == y; ++node) {
      const auto& [first, gaussians] = along_x[place(node_columns, nodes[node->second][0])];
      spread(gaussians.data(), weights[node->second], {row_sums[first], gaussians.size(), fields});
    }
    const auto [first, gaussians] = Window(y, heights, width);
    for (std::size_t k = 0; k < gaussians.size(); ++k) {
      const double height = heights[first + k];
      auto centre = std::lower_bound(centres_by_y.begin(), centres_by_y.end(), Keyed{height, 0});
      for (; centre != centres_by_y.end() && centre->first == height; ++centre)
        spread(&gaussians[k], row_sums[column_of[centre->second]],
               {sums[centre->second], 1, fields});
    }
  }
  return true;
}

}  // namespace ccbm
