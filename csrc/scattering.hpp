// What a layout of discs does to the readings. ccbm_fd/physics/scattering.py describes the model.
#pragma once

#include "arrays.hpp"

namespace ccbm {

// Fields are expanded in 1, Re z, Im z, ... Im z^4. A rim has as many bends.
constexpr std::size_t highest_order = 4, harmonics = 2 * highest_order + 1;

// Each row of `fields` and of `net` holds the forced field, and then one for each reading.
struct EmptySheet {
  Table<const double> green;   // [site][source's site * harmonics + harmonic]
  Table<const double> fields;  // [(site * harmonics + harmonic) * patterns + pattern]
  Table<const double> net;     // [pattern]
  bool floating;
  double conductance_ratio;
};

// A row for each layout, and a column for each contact; two in `offsets`.
struct Discs {
  Table<const std::int64_t> sites;
  Table<const double> offsets, radii, lengths;
};

// `changes` has a row for each layout, and `slopes` one for each bend of each of its contacts.
void scatter(const EmptySheet& sheet, const Discs& discs, Table<double> changes,
             Table<double> slopes);

}  // namespace ccbm
