// The Python face of the C++ code. Every array is checked here, so that none can crash it.
#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>
#include <string>
#include <string_view>

#include "marginal.hpp"
#include "minima.hpp"
#include "scan.hpp"
#include "scattering.hpp"
#include "substitution.hpp"

namespace py = pybind11;

namespace {

// Other layouts and narrower types are copied; a cast that could lose data is a TypeError.
template <class T>
using Array = py::array_t<T, py::array::c_style>;

void require(bool condition, std::string_view message) {
  if (!condition) throw py::value_error(std::string(message));
}

template <class T>
ccbm::Table<const T> table(const Array<T>& array, const std::string& name, py::ssize_t columns) {
  require(array.ndim() == 2 && array.shape(1) == columns,
          name + " must have shape (n, " + std::to_string(columns) + ")");
  return {array.data(), std::size_t(array.shape(0)), std::size_t(columns)};
}

// With all axes but the last run together.
template <class T>
ccbm::Table<const T> shaped(const Array<T>& array, const std::string& name,
                            std::initializer_list<py::ssize_t> shape) {
  require(std::equal(shape.begin(), shape.end(), array.shape(), array.shape() + array.ndim()),
          "the shape of " + name + " does not agree with the others");
  const auto last = shape.end() - 1;
  const auto rows = std::accumulate(shape.begin(), last, py::ssize_t{1}, std::multiplies<>());
  return {array.data(), std::size_t(rows), std::size_t(*last)};
}

void require_finite(const Array<double>& array, const std::string& name) {
  const auto finite = [](double value) { return std::isfinite(value); };
  require(std::all_of(array.data(), array.data() + array.size(), finite), name + " must be finite");
}

void require_below(const Array<std::int64_t>& array, py::ssize_t end, const std::string& name) {
  // An index out of range sets the top bit. Without a branch the compiler can vectorise the loop.
  const auto mark = [last = std::uint64_t(end - 1)](std::uint64_t seen, std::int64_t index) {
    return seen | std::uint64_t(index) | (last - std::uint64_t(index));
  };
  const std::int64_t* first = array.data();
  const std::uint64_t marks = std::accumulate(first, first + array.size(), std::uint64_t{0}, mark);
  require(marks >> 63 == 0, name + " must hold indices from 0 to " + std::to_string(end - 1));
}

py::tuple find_minima(const Array<std::int64_t>& cells, const Array<double>& values, int rings,
                      double min_depth, double height) {
  const ccbm::Cells triangles = table(cells, "cells", 3);
  require(values.ndim() == 1, "values must have one dimension");
  require(std::max(cells.size(), values.size()) < ccbm::none / 2, "the mesh is too large");
  require_below(cells, values.size(), "cells");
  require_finite(values, "values");
  require(rings >= 1, "rings must be at least 1");
  require(min_depth >= 0 && height >= 0, "min_depth and height must not be negative");

  Array<std::int64_t> basins(values.size());
  std::vector<ccbm::Minimum> minima;
  {
    const py::gil_scoped_release released;
    minima = ccbm::find_minima(triangles, values.data(), std::size_t(values.size()),
                               {rings, min_depth, height}, basins.mutable_data());
  }
  const auto count = py::ssize_t(minima.size());
  Array<std::int64_t> vertices(count);
  Array<double> depths(count);
  Array<bool> on_edge(count);
  for (std::size_t k = 0; k < minima.size(); ++k) {
    vertices.mutable_data()[k] = minima[k].vertex;
    depths.mutable_data()[k] = minima[k].depth;
    on_edge.mutable_data()[k] = minima[k].on_edge;
  }
  return py::make_tuple(vertices, depths, on_edge, basins);
}

Array<double> gaussian_scan(const Array<double>& nodes, const Array<double>& weights,
                            const Array<double>& centres, double width) {
  const auto from = table(nodes, "nodes", 2), to = table(centres, "centres", 2);
  require(weights.ndim() == 2 && weights.shape(0) == nodes.shape(0),
          "weights must have a row for each node and a column for each field");
  require_finite(nodes, "nodes");
  require_finite(centres, "centres");
  require(width > 0 && std::isnormal(width * width), "width must be positive and finite");
  const auto fields = table(weights, "weights", weights.shape(1));

  Array<double> sums({centres.shape(0), weights.shape(1)});
  {
    const py::gil_scoped_release released;
    const ccbm::Table<double> out{sums.mutable_data(), to.rows, fields.columns};
    if (!ccbm::scan_by_rows(from, fields, to, width, out))
      ccbm::scan_by_tiles(from, fields, to, width, out);
  }
  require_finite(sums, "weights");  // far fewer to check, and any bad weight in reach shows here
  return sums;
}

py::tuple scatter(const Array<double>& green, const Array<double>& fields, const Array<double>& net,
                  bool floating, double conductance_ratio, const Array<std::int64_t>& sites,
                  const Array<double>& offsets, const Array<double>& radii,
                  const Array<double>& lengths) {
  require(green.ndim() == 3 && net.ndim() == 2 && sites.ndim() == 2,
          "green must have three dimensions, and net and sites two");
  require(net.shape(0) > 0 && net.shape(1) > 1, "there must be a pattern and a reading");
  const py::ssize_t places = green.shape(0), patterns = net.shape(0), columns = net.shape(1);
  const py::ssize_t layouts = sites.shape(0), count = sites.shape(1), terms = ccbm::harmonics;
  shaped(green, "green", {places, places, terms});
  shaped(offsets, "offsets", {layouts, count, 2});
  require_below(sites, places, "sites");
  const ccbm::EmptySheet sheet{{green.data(), std::size_t(places), std::size_t(places * terms)},
                               shaped(fields, "fields", {places, terms, patterns, columns}),
                               table(net, "net", columns),
                               floating,
                               conductance_ratio};
  const ccbm::Discs discs{table(sites, "sites", count),
                          {offsets.data(), std::size_t(layouts), std::size_t(2 * count)},
                          shaped(radii, "radii", {layouts, count}),
                          shaped(lengths, "lengths", {layouts, count})};

  Array<double> changes({layouts, columns - 1}), slopes({layouts, count, terms, columns - 1});
  {
    const py::gil_scoped_release released;
    const auto readings = std::size_t(columns - 1);
    ccbm::scatter(sheet, discs, {changes.mutable_data(), std::size_t(layouts), readings},
                  {slopes.mutable_data(), std::size_t(layouts * count * terms), readings});
  }
  return py::make_tuple(changes, slopes);
}

py::tuple marginal_misfits(const Array<double>& residuals, const Array<double>& slopes,
                           const Array<double>& variances) {
  require(slopes.ndim() == 3, "slopes must have three dimensions");
  const py::ssize_t items = slopes.shape(0), size = slopes.shape(2);
  const auto rows = shaped(residuals, "residuals", {items, size});
  const auto terms = shaped(slopes, "slopes", {items, slopes.shape(1), size});
  shaped(variances, "variances", {size});

  Array<double> misfits(items), volumes(items);
  {
    const py::gil_scoped_release released;
    ccbm::marginal_misfits(rows, terms, variances.data(), misfits.mutable_data(),
                           volumes.mutable_data());
  }
  return py::make_tuple(misfits, volumes);
}

ccbm::Factors make_factors(const Array<std::int64_t>& starts, const Array<std::int64_t>& rows,
                           const Array<std::complex<double>>& entries,
                           const Array<std::complex<double>>& pivots,
                           const Array<std::int64_t>& places) {
  const py::ssize_t size = pivots.size();
  require(starts.size() == size + 1 && places.size() == size && rows.size() == entries.size(),
          "the sizes of the factors do not agree");
  require(std::max(size, rows.size()) < ccbm::none, "the factors are too large");
  require_below(starts, rows.size() + 1, "starts");
  require_below(rows, size, "rows");
  require_below(places, size, "places");

  ccbm::Factors factors;
  factors.rows.reserve(std::size_t(rows.size()));
  factors.entries.reserve(std::size_t(rows.size()));
  factors.column_starts.push_back(0);
  for (py::ssize_t column = 0; column < size; ++column) {
    const std::int64_t start = starts.data()[column], end = starts.data()[column + 1];
    require(start <= end, "starts must rise");
    require(pivots.data()[column] != 0.0, "the matrix is singular");
    for (std::int64_t k = start; k < end; ++k) {
      if (rows.data()[k] <= column) continue;
      factors.rows.push_back(ccbm::Index(rows.data()[k]));
      factors.entries.push_back(entries.data()[k]);
    }
    factors.column_starts.push_back(ccbm::Index(factors.rows.size()));
    factors.inverse_pivots.push_back(1.0 / pivots.data()[column]);
    factors.places.push_back(ccbm::Index(places.data()[column]));
  }
  return factors;
}

void solve_in_place(const ccbm::Factors& factors, Array<double> real, Array<double> imaginary) {
  require(real.ndim() == 2 && std::size_t(real.shape(0)) == factors.places.size(),
          "real must have a row for each unknown and a column for each right-hand side");
  const auto shape = table(imaginary, "imaginary", real.shape(1));
  require(shape.rows == factors.places.size(), "imaginary must have the shape of real");
  double *const re = real.mutable_data(), *const im = imaginary.mutable_data();
  const py::gil_scoped_release released;
  ccbm::substitute(factors, {re, shape.rows, shape.columns}, {im, shape.rows, shape.columns});
}

}  // namespace

PYBIND11_MODULE(_native, module) {
  using py::arg;
  module.doc() = "The compiled kernels of ccbm_fd; _native.pyi documents them.";
  module.attr("SCAN_TOLERANCE") = ccbm::scan_tolerance;
  module.def("find_minima", find_minima, arg("cells"), arg("values"), arg("rings"),
             arg("min_depth"), arg("height"));
  module.def("gaussian_scan", gaussian_scan, arg("nodes"), arg("weights"), arg("centres"),
             arg("width"));
  module.def("scatter", scatter, arg("green"), arg("fields"), arg("net"), arg("floating"),
             arg("conductance_ratio"), arg("sites"), arg("offsets"), arg("radii"), arg("lengths"));
  module.def("marginal_misfits", marginal_misfits, arg("residuals"), arg("slopes"),
             arg("variances"));
  py::class_<ccbm::Factors>(module, "SymmetricFactors")
      .def(py::init(&make_factors), arg("starts"), arg("rows"), arg("entries"), arg("pivots"),
           arg("places"))
      .def("solve_in_place", solve_in_place, arg("real").noconvert(), arg("imaginary").noconvert());
}
