#include "scattering.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <vector>

namespace ccbm {
namespace {

using std::size_t;
using ByOrder = std::array<double, highest_order + 1>;
using ByHarmonic = std::array<double, harmonics>;
// What weighs a harmonic of a sensed field: for each bend, and then for the disc itself.
using Weights = std::array<double, padded(harmonics + 1)>;

constexpr double two_pi = 6.283185307179586;
constexpr size_t disc = harmonics;

constexpr size_t order_of(size_t harmonic) { return (harmonic + 1) / 2; }

ByHarmonic harmonics_at(double x, double y) {
  ByHarmonic values{1, x, y};
  for (size_t j = 3; j < harmonics; j += 2) {
    values[j] = values[j - 2] * x - values[j - 1] * y;
    values[j + 1] = values[j - 2] * y + values[j - 1] * x;
  }
  return values;
}

// The integral, round the unit circle, of the product of any three harmonics.
const auto triples = [] {
  constexpr int points = 4 * highest_order;
  std::array<std::array<Weights, harmonics>, harmonics> sums{};
  for (int point = 0; point < points; ++point) {
    const std::complex<double> z = std::polar(1.0, two_pi * point / points);
    const ByHarmonic waves = harmonics_at(z.real(), z.imag());
    for (size_t i = 0; i < harmonics; ++i)
      for (size_t j = 0; j < harmonics; ++j)
        for (size_t k = 0; k < harmonics; ++k)
          sums[i][j][k] += two_pi / points * waves[i] * waves[j] * waves[k];
  }
  return sums;
}();

// x I_m'(x) / I_m(x) for each order m, by backward recurrence; within 0.5%.
ByOrder rim_slopes(double x) {
  constexpr double top = highest_order;
  double ratio = x * x / (top + 1.5 + std::sqrt(x * x + (top + 2.5) * (top + 2.5)));
  ByOrder slopes{};
  for (size_t order = highest_order + 1; order-- > 0;) {
    ratio = x * x / (2 * double(order + 1) + ratio);
    slopes[order] = double(order) + ratio;
  }
  return slopes;
}

// One layout at a time. Its rows are padded to whole lanes, and all patterns make one stretch.
class Layout {
 public:
  Layout(const EmptySheet& sheet, const Discs& discs)
      : sheet_(sheet),
        discs_(discs),
        count_(discs.sites.columns),
        patterns_(sheet.net.rows),
        width_(padded(sheet.net.columns)),
        stretch_(patterns_ * width_),
        fields_(count_ * harmonics * stretch_),
        currents_((count_ + 1) * stretch_),
        system_((count_ + 1) * (count_ + 1)),
        change_(width_),
        seen_((harmonics + 1) * width_),
        inside_(count_),
        weights_(harmonics * patterns_) {}

  [[gnu::always_inline]] void scatter(size_t layout, double* change, Table<double> slopes) {
    const size_t readings = slopes.columns;
    gather(layout);
    std::fill(change_.begin(), change_.end(), 0.0);
    if (!sheet_.floating) drain(layout);
    for (size_t contact = 0; contact < count_; ++contact) {
      weigh(layout, contact);
      sense(contact);
      add_multiple(change_.data(), 1.0, &seen_[disc * width_], width_);
      for (size_t bend = 0; bend < harmonics; ++bend)
        std::copy_n(&seen_[bend * width_ + 1], readings, slopes[contact * harmonics + bend]);
    }
    std::copy_n(&change_[1], readings, change);
  }

 private:
  double* field(size_t contact, size_t harmonic) {
    return &fields_[(contact * harmonics + harmonic) * stretch_];
  }

  const double* green(size_t layout, size_t at, size_t source) const {
    const std::int64_t* sites = discs_.sites[layout];
    return sheet_.green[size_t(sites[at])] + size_t(sites[source]) * harmonics;
  }

  [[gnu::always_inline]] void gather(size_t layout) {
    const size_t rows = harmonics * patterns_;
    for (size_t contact = 0; contact < count_; ++contact) {
      const size_t first = size_t(discs_.sites[layout][contact]) * rows;
      for (size_t row = 0; row < rows; ++row)
        std::copy_n(sheet_.fields[first + row], sheet_.fields.columns,
                    field(contact, 0) + row * width_);
      if (sheet_.floating) std::fill_n(field(contact, 0), stretch_, 0.0);
      inside_[contact] = rim_slopes(discs_.radii[layout][contact] / discs_.lengths[layout][contact]);
      for (double& slope : inside_[contact]) slope *= sheet_.conductance_ratio;
    }
  }

  // The fields become those with currents flowing into the metal, and their constant terms those
  // currents. Each rim is at the potential that its current needs, and the currents add up.
  [[gnu::always_inline]] void drain(size_t layout) {
    const size_t size = count_ + 1;
    const Table<double> system{system_.data(), size, size};
    const Table<double> currents{currents_.data(), size, stretch_};
    std::fill(system_.begin(), system_.end(), 1.0);
    system[count_][count_] = 0;
    for (size_t at = 0; at < count_; ++at) {
      for (size_t source = 0; source < count_; ++source)
        system[at][source] = *green(layout, at, source);
      system[at][at] += (1 / inside_[at][0] - std::log(discs_.radii[layout][at])) / two_pi;
      std::copy_n(field(at, 0), stretch_, currents[at]);
    }
    for (size_t pattern = 0; pattern < patterns_; ++pattern)
      std::copy_n(sheet_.net[pattern], sheet_.net.columns, currents[count_] + pattern * width_);

    // Gauss-Jordan. The contacts' block is a Green's function's, and needs no pivoting.
    for (size_t pivot = 0; pivot < size; ++pivot) {
      const double inverse = 1 / system[pivot][pivot];
      for (size_t k = pivot; k < size; ++k) system[pivot][k] *= inverse;
      for (size_t k = 0; k < stretch_; k += lanes) lanes_at(currents[pivot] + k) *= inverse;
      for (size_t row = 0; row < size; ++row) {
        if (row == pivot) continue;
        const double factor = -system[row][pivot];
        for (size_t k = pivot; k < size; ++k) system[row][k] += factor * system[pivot][k];
        add_multiple(currents[row], factor, currents[pivot], stretch_);
      }
    }

    for (size_t pattern = 0; pattern < patterns_; ++pattern) {
      const size_t start = pattern * width_;
      for (size_t k = 0; k < sheet_.net.columns; ++k)
        change_[k] -= currents[count_][start] * sheet_.net[pattern][k];
      for (size_t at = 0; at < count_; ++at)
        add_multiple(change_.data(), -currents[at][start], field(at, 0) + start, width_);
    }
    for (size_t at = 0; at < count_; ++at) {
      std::copy_n(currents[at], stretch_, field(at, 0));
      for (size_t source = 0; source < count_; ++source)
        for (size_t j = 1; j < harmonics; ++j)
          add_multiple(field(at, j), -green(layout, at, source)[j], currents[source], stretch_);
    }
  }

  // The multipoles that the forced field induces in the disc, and in each of its bends.
  [[gnu::always_inline]] void weigh(size_t layout, size_t contact) {
    const double radius = discs_.radii[layout][contact];
    const double root_mu_radius =
        std::sqrt(sheet_.conductance_ratio) * radius / discs_.lengths[layout][contact];
    const double* offset = discs_.offsets[layout] + 2 * contact;
    const ByHarmonic at_centre = harmonics_at(offset[0], offset[1]);
    const double shift_x = offset[0] / radius, shift_y = offset[1] / radius;
    ByOrder on_rim{root_mu_radius / (two_pi * inside_[contact][0])}, reflected{};
    double size = 1;
    for (size_t order = 1; order <= highest_order; ++order) {
      const double m = double(order), inside = inside_[contact][order];
      size *= radius;
      const double common = m * size / (m + inside);
      on_rim[order] = 2 * common * root_mu_radius;
      reflected[order] = two_pi * common * size * (m - inside);
    }
    for (size_t pattern = 0; pattern < patterns_; ++pattern) {
      ByHarmonic forced, rim;
      for (size_t j = 0; j < harmonics; ++j) {
        forced[j] = field(contact, j)[pattern * width_];
        rim[j] = forced[j] * on_rim[order_of(j)];
      }
      for (size_t j = 0; j < harmonics; ++j) {
        Weights& weights = weights_[j * patterns_ + pattern];
        // Hadamard's formula: a reading changes by the rim's integral of -mu u w dn.
        for (size_t bend = 0; bend < weights.size(); bend += lanes) {
          Lanes sum{};
          for (size_t i = 0; i < harmonics; ++i) sum += rim[i] * lanes_at(&triples[i][j][bend]);
          lanes_at(&weights[bend]) = -on_rim[order_of(j)] * sum;
        }
        // An offset is a bend, to first order. The rest matters for the current that is drained.
        weights[disc] = reflected[order_of(j)] * forced[j] + shift_x * weights[1] +
                        shift_y * weights[2] - (order_of(j) > 1 ? at_centre[j] * forced[0] : 0.0);
      }
    }
  }

  [[gnu::always_inline]] void sense(size_t contact) {
    for (size_t column = 0; column < width_; column += lanes) {
      Lanes sums[harmonics + 1]{};
      for (size_t row = 0; row < weights_.size(); ++row) {
        const Lanes sensed = lanes_at(field(contact, 0) + row * width_ + column);
        for (size_t k = 0; k <= disc; ++k) sums[k] += weights_[row][k] * sensed;
      }
      for (size_t k = 0; k <= disc; ++k) lanes_at(&seen_[k * width_ + column]) = sums[k];
    }
  }

  const EmptySheet& sheet_;
  const Discs& discs_;
  const size_t count_, patterns_, width_, stretch_;
  std::vector<double> fields_, currents_, system_, change_, seen_;
  std::vector<ByOrder> inside_;
  std::vector<Weights> weights_;
};

CCBM_VECTORISED void scatter_one(Layout& layout, size_t row, double* change, Table<double> slopes) {
  layout.scatter(row, change, slopes);
}

}  // namespace

void scatter(const EmptySheet& sheet, const Discs& discs, Table<double> changes,
             Table<double> slopes) {
  Layout layout(sheet, discs);
  const size_t bends = discs.sites.columns * harmonics;
  for (size_t row = 0; row < changes.rows; ++row)
    scatter_one(layout, row, changes[row], {slopes[row * bends], bends, slopes.columns});
}

}  // namespace ccbm
